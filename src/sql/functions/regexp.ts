// `text REGEXP pattern`, which SQLite leaves to the application. RE2 never backtracks, so its time is linear in the text.
import { LRUCache } from 'lru-cache';
import type { RE2JS } from 're2js';
import { LitetapError, messageOf } from '../../base/errors.js';
import type { ScalarFunction } from './function.js';

const LONGEST_PATTERN = 10_000;
/** Instructions of a compiled pattern. */
const LARGEST_PROGRAM = 100_000;
/** Characters times instructions: at worst a few milliseconds. */
const WORK_BETWEEN_CHECKS = 200_000;

const compiled = new LRUCache<string, RE2JS>({ max: 16 });
const encoder = new TextEncoder();
let work = 0;

export const REGEXP: ScalarFunction = {
  kind: 'function',
  name: 'regexp',
  count: 2,
  // So a schema that names it gets the application's own, whose dialect may differ.
  isDeterministic: false,
  call(args, checkCancelled) {
    const [pattern, text] = [args.text(0), args.text(1)];
    if (pattern === null || text === null) return null;
    const program = compiled.get(pattern) ?? compile(pattern, checkCancelled);
    const size = program.programSize();
    const spend = (characters: number) => {
      work += characters * size;
      if (work < WORK_BETWEEN_CHECKS) return;
      work = 0;
      checkCancelled();
    };
    const isLong = text.length * size > 50 * WORK_BETWEEN_CHECKS;
    if (!isLong) spend(text.length);
    return { integer: Number(program.test(isLong ? watched(encoder.encode(text), () => spend(1)) : text)) };
  },
};

function compile(pattern: string, checkCancelled: () => void): RE2JS {
  checkCancelled();
  const tooLarge = new LitetapError('LIMIT_EXCEEDED', 'the pattern of REGEXP is too large');
  if (pattern.length > LONGEST_PATTERN) throw tooLarge;
  // It is large, and a function cannot wait for an import. Workers are bundles, which have `require`.
  const library: typeof import('re2js') = require('re2js');
  let program: RE2JS;
  try {
    program = library.RE2JS.compile(pattern);
  } catch (cause) {
    throw new LitetapError('SQL_ERROR', `REGEXP takes the syntax of RE2: ${messageOf(cause)}`, { cause });
  }
  if (program.programSize() > LARGEST_PROGRAM) throw tooLarge;
  compiled.set(pattern, program);
  return program;
}

/** An array that says when it is read, which is the only way to stop RE2 in the middle of a text. */
function watched(bytes: Uint8Array, onRead: () => void): number[] {
  return new Proxy<number[]>([], {
    get(_array, key) {
      onRead();
      const value: unknown = Reflect.get(bytes, key);
      return typeof value === 'function' ? value.bind(bytes) : value;
    },
  });
}

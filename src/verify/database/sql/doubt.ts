// Whether a result that differs from the primary's proves damage. It does not if another version of SQLite, or an
// application that replaces one of SQLite's functions, could have got that result from the same row.
import type { SqlValue } from '../../../sqlite/values.js';
import type { Collation } from '../rows/key-order.js';
import type { Expression } from '../rows/plan.js';

/** What `setup` defined, by name in lower case. */
export interface Supplied {
  readonly functions: ReadonlySet<string>;
  readonly collations: ReadonlyMap<string, Collation>;
}

/** Those that ICU and other extensions replace, to handle more than ASCII. */
const UNICODE_FUNCTIONS = /^(lower|upper|like|glob|[lr]?trim)$/;
/** They never turn a REAL into digits, or digits into a REAL. */
const EXACT_FUNCTIONS =
  /^(abs|coalesce|ifnull|nullif|i?if|min|max|typeof|sign|(un)?likely|likelihood|json_(valid|type))$/;
const PARSING_FUNCTIONS = /^(round|abs|printf|format|jsonb?_extract|->>)$/;
const DATE_FUNCTIONS = /^(date|time|datetime|julianday|unixepoch|strftime|timediff)$/;
/** A CHECK may call these, though they give another result each time. */
const CHANGING_FUNCTIONS = /^(current_|random|sqlite_|(total_)?changes$|last_insert_rowid$)/;
const JSON_FUNCTIONS = /^(json|->)/;
const FRACTIONS = /\d*\.\d+(e[+-]?\d+)?|\d+e[+-]?\d+|\d{19,}/gi;
/** A day that may not be in its month, hour 24, and parts of a millisecond. */
const ODD_DATE = /-(02-(29|3\d)|(0[469]|11)-31)|(^|[ T])24:|:\d\d\.\d{4}/;
const NEWER_DATE_SYNTAX = /subsec|ceiling|floor|auto|%[eFGgIklpPRTuUV]/;
const NOT_ASCII = /[^\0-\x7f]/;

/** Versions agree on a short decimal, unless rounding it is a tie that binary cannot hold exactly. */
function isDelicate(value: number): boolean {
  const text = String(Math.abs(value));
  const isTie = /\.\d*5$/.test(text) && !Number.isInteger(value * 1024);
  return isTie || /e|I/.test(text) || text.replace(/^[0.]+|\./g, '').length > 15;
}

const supplyIt = (name: string) => `the application may have its own ${name}; supply that with setup`;

/** For a value in an index: any function may have been replaced. */
export function replaceableFunction({ functions }: Expression, supplied: Supplied): string | undefined {
  const names = functions.filter((name) => !supplied.functions.has(name)).map((name) => `${name}()`);
  if (names.length === 0) return undefined;
  return `another version of SQLite may compute it differently, or ${supplyIt(names.join(' or '))}`;
}

/** Why the primary may have got another result from a row with these `inputs`. Undefined if it cannot have. */
export function doubtAbout(
  expression: Expression,
  inputs: readonly SqlValue[],
  supplied: Supplied,
): string | undefined {
  const functions = expression.functions.filter((name) => !supplied.functions.has(name));
  const uses = (pattern: RegExp) => functions.find((name) => pattern.test(name));
  const texts = [...inputs.filter((value) => typeof value === 'string'), ...expression.literals];
  const hasText = (pattern: RegExp) => texts.some((text) => pattern.test(text));
  const hasBlob = inputs.some((value) => value instanceof Uint8Array);

  if (uses(CHANGING_FUNCTIONS) || (uses(DATE_FUNCTIONS) && hasText(/^(now|localtime|utc)$/i)))
    return 'its result depends on when and where it is computed';
  if (uses(/^(like|glob)$/) && (hasBlob || expression.makesBlob))
    return 'LIKE and GLOB match a blob in some builds of SQLite, and not in others';
  if (hasText(NOT_ASCII)) {
    const name = uses(UNICODE_FUNCTIONS);
    const collation = expression.collations.find((known) => !supplied.collations.has(known));
    if (name) return supplyIt(`${name}()`);
    if (collation) return supplyIt(collation.toUpperCase());
  }
  if (uses(DATE_FUNCTIONS) && (hasText(ODD_DATE) || hasText(NEWER_DATE_SYNTAX)))
    return 'versions of SQLite treat such dates differently';
  if (uses(JSON_FUNCTIONS) && (hasText(/\\u|\0/) || hasBlob))
    return 'versions of SQLite treat blobs and escapes in JSON differently';

  const { converts, hasArithmetic, literals } = expression;
  const parses = converts || hasArithmetic || uses(PARSING_FUNCTIONS) !== undefined;
  const prints = converts || functions.some((name) => !EXACT_FUNCTIONS.test(name));
  const written = (parses ? texts : literals).flatMap((text) => text.match(FRACTIONS) ?? []);
  const reals = [...inputs.filter((value) => typeof value === 'number'), ...written.map(Number)];
  const isLong = (digits: string) => digits.length > 16 || /e[+-]?\d\d/i.test(digits);
  const mayMakeReal = expression.functions.includes('julianday') || reals.length > 0;
  if (written.some(isLong) || (prints && ((hasArithmetic && mayMakeReal) || reals.some(isDelicate))))
    return 'versions of SQLite round, print and read a REAL differently';
  return undefined;
}

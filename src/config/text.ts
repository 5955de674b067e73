// The one decoder for files that people write: configuration and SQL.
import { createReadStream } from 'node:fs';
import { invalid, LitetapError, messageOf } from '../base/errors.js';
import { fieldOf } from '../store/failures.js';
import { expandHome } from '../store/local-files.js';

const MAX_TEXT_BYTES = 16 * 2 ** 20;
const REASONS: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission denied',
};

type Chunks = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** By the byte-order mark, or else by the zero byte that UTF-16 gives to a first character in ASCII. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}

/** Undecodable bytes become NUL, which no text may hold, so that the error can name their line. */
async function* decode(chunks: Chunks): AsyncGenerator<string> {
  let decoders: { strict: TextDecoder; lenient: TextDecoder } | undefined;
  let head: Uint8Array = new Uint8Array(0);
  const convert = (bytes: Uint8Array, stream: boolean) => {
    decoders ??= {
      strict: new TextDecoder(encodingOf(bytes), { fatal: true }),
      lenient: new TextDecoder(encodingOf(bytes)),
    };
    const text = decoders.lenient.decode(bytes, { stream });
    try {
      return decoders.strict.decode(bytes, { stream });
    } catch {
      return text.replaceAll('\ufffd', '\0');
    }
  };
  for await (const chunk of chunks) {
    head = head.length > 0 ? Buffer.concat([head, chunk]) : chunk;
    if (!decoders && head.length < 2) continue;
    yield convert(head, true);
    head = new Uint8Array(0);
  }
  yield convert(head, false);
}

/** The lines of UTF-8 or UTF-16 text as they arrive, whatever ends them. `name` is for errors. */
export async function* readLines(chunks: Chunks, name: string): AsyncGenerator<string> {
  let partial = '';
  let followsReturn = false;
  let number = 0;
  const checked = (line: string) => {
    number++;
    // Files that were joined together carry a byte-order mark in the middle, and Ctrl-Z ends some from DOS.
    if (!line.includes('\0')) return line === '\x1a' ? '' : line.replace(/^\ufeff+/, '');
    throw invalid(`${name}, line ${number}: this is not UTF-8 or UTF-16 text; save it as UTF-8`);
  };
  for await (const text of decode(chunks)) {
    if (text === '') continue;
    const lines = (followsReturn ? text.replace(/^\n/, '') : text).split(/\r\n|[\r\n]/);
    followsReturn = text.endsWith('\r');
    lines[0] = partial + lines[0];
    partial = lines.pop() ?? '';
    for (const line of lines) yield checked(line);
    if (partial.length > MAX_TEXT_BYTES) throw tooLong(name);
  }
  if (partial !== '') yield checked(partial);
}

/** All of the text, with `\n` between lines. */
export async function readText(chunks: Chunks, name: string): Promise<string> {
  const lines: string[] = [];
  for await (const line of readLines(limited(chunks, name), name)) lines.push(line);
  return lines.join('\n');
}

export function readTextFile(path: string): Promise<string> {
  return readText(fileChunks(path), path);
}

/** For a file of any length. */
export function readFileLines(path: string): AsyncGenerator<string> {
  return readLines(fileChunks(path), path);
}

async function* fileChunks(path: string): AsyncGenerator<Uint8Array> {
  try {
    yield* createReadStream(expandHome(path));
  } catch (cause) {
    const reason = REASONS[String(fieldOf(cause, 'code'))] ?? messageOf(cause);
    throw new LitetapError('LOCAL_IO', `cannot read ${path}: ${reason}`, { cause });
  }
}

async function* limited(chunks: Chunks, name: string): AsyncGenerator<Uint8Array> {
  let total = 0;
  for await (const chunk of chunks) {
    total += chunk.length;
    if (total > MAX_TEXT_BYTES) throw tooLong(name);
    yield chunk;
  }
}

function tooLong(name: string): LitetapError {
  return new LitetapError('LIMIT_EXCEEDED', `${name} is over the limit of ${MAX_TEXT_BYTES / 2 ** 20} MiB`);
}

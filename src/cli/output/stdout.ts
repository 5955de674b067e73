import { ignore } from '../../base/async.js';
import { LitetapError } from '../../base/errors.js';
import { escapeJson } from '../../output/escape.js';
import { interrupt } from '../interrupt.js';

/** Thrown once the reader has gone, as `head` does. It ends a command quietly. */
export const OUTPUT_CLOSED = new LitetapError('ABORTED', 'nothing reads the output any more');

let failure: LitetapError | undefined;
let redirected: ((data: string | Uint8Array) => Promise<void>) | undefined;

function fail(cause: NodeJS.ErrnoException): LitetapError {
  failure ??=
    cause.code === 'EPIPE' || cause.code === 'ECONNRESET'
      ? OUTPUT_CLOSED
      : new LitetapError('LOCAL_IO', `cannot write the output: ${cause.message}`, { cause });
  interrupt(failure);
  return failure;
}

/** Without listeners, a closed pipe would end the process with a stack trace. */
export function watchOutput(): void {
  process.stdout.on('error', fail);
  process.stderr.on('error', ignore);
}

/** Sends results to `target` in place of stdout while `work` runs, as the shell's `.output` asks. */
export async function redirecting(target: typeof redirected, work: () => Promise<void>): Promise<void> {
  const earlier = redirected;
  redirected = target;
  try {
    await work();
  } finally {
    redirected = earlier;
  }
}

export function writesToTerminal(): boolean {
  return !redirected && process.stdout.isTTY === true;
}

/** Writes to stdout as it is. Resolves once the reader has taken it, which holds a fast producer back. */
export function write(data: string | Uint8Array): Promise<void> {
  if (redirected) return redirected(data);
  return new Promise((resolve, reject) => {
    if (failure) reject(failure);
    else process.stdout.write(data, (error) => (error ? reject(fail(error)) : resolve()));
  });
}

/** One indented JSON document, for reports. A bigint becomes a string. */
export function printJson(value: unknown): Promise<void> {
  const json = JSON.stringify(value, (_, field) => (typeof field === 'bigint' ? String(field) : field), 2);
  return write(`${escapeJson(json)}\n`);
}

// The process that reads the live database. Closing a file drops all of a process's POSIX locks on it, so the caller's
// process, which may be the application, must never open it.
import { realpathSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { LitetapError, messageOf } from '../../../base/errors.js';
import { sendError } from '../../../engine/protocol.js';
import { COPY_FD, type Question, type Reply } from './protocol.js';
import { LiveReading } from './reading.js';

const MOST_ATTEMPTS = 30;
const POLL_MS = 10;
/** About 100 MB of them. A backup that catches up meets the earliest first. */
const MOST_STATES = 3_000_000;

const states = new Set<number>();
const asked: number[] = [];
const reply = (message: Reply) => process.send?.(message);
const remember = (state: number) => void (states.size < MOST_STATES && states.add(state));

async function readWhole(
  path: string,
  copy: number | undefined,
  attempts: number,
): Promise<LiveReading | undefined> {
  for (let attempt = 0; attempt < attempts; attempt++) {
    const reading = new LiveReading(path, copy, remember);
    if (await reading.read()) return reading;
    reading.close();
    await setTimeout(attempt * POLL_MS);
  }
  return undefined;
}

async function follow(path: string): Promise<never> {
  let reading = await readWhole(path, COPY_FD, MOST_ATTEMPTS);
  if (!reading) {
    const why =
      'its WAL keeps being truncated, or it is being written without one, or a journal is left beside it';
    throw new LitetapError('BUSY', `cannot read ${path} at one consistent state: ${why}`);
  }
  reply({ value: { pageSize: reading.pageSize, pageCount: reading.pageCount } });
  for (; ; await setTimeout(POLL_MS)) {
    // The poll comes after the questions, so it sees every commit that the backup had when they were asked.
    const questions = asked.splice(0);
    if (!reading?.poll()) {
      reading?.close();
      reading = await readWhole(path, undefined, 1);
    }
    for (const fingerprint of questions) reply({ value: states.has(fingerprint) });
  }
}

async function serve(path: string): Promise<void> {
  try {
    // SQLite keeps the WAL beside the file itself, not beside a link to it.
    await follow(realpathSync(path));
  } catch (cause) {
    const message = `cannot read the live database: ${messageOf(cause)}`;
    reply({
      error: sendError(cause instanceof LitetapError ? cause : new LitetapError('LOCAL_IO', message)),
    });
  }
}

process.on('disconnect', () => process.exit());
process.on(
  'message',
  (question: Question) => void ('path' in question ? serve(question.path) : asked.push(question.fingerprint)),
);

import type { ChildProcess } from 'node:child_process';
import { stat } from 'node:fs/promises';
import { untilAborted } from '../../../base/async.js';
import { LitetapError, messageOf } from '../../../base/errors.js';
import { receiveError } from '../../../engine/protocol.js';
import { startProcess } from '../../../platform/node/programs.js';
import type { DatabaseSize } from '../../../sqlite/header.js';
import type { Question, Reply } from './protocol.js';

/** Refuses a path that cannot be a database, without opening it. Gives its size with its WAL's. */
export async function assertLiveFile(path: string): Promise<number> {
  const refuse = (why: string) => new LitetapError('INVALID_ARGUMENT', `cannot compare with ${path}: ${why}`);
  if (typeof path !== 'string' || path === '')
    throw new LitetapError('INVALID_ARGUMENT', 'against must be the path of a SQLite database');
  const file = await stat(path).catch((error: NodeJS.ErrnoException) => {
    throw refuse(error.code === 'ENOENT' ? 'there is no such file' : messageOf(error));
  });
  if (!file.isFile()) throw refuse('it is not a file');
  return file.size + ((await stat(`${path}-wal`).catch(() => undefined))?.size ?? 0);
}

/** The process that reads the live database, seen from outside. It takes one question at a time. */
export class LiveDatabase {
  readonly #child: ChildProcess;
  readonly #signal: AbortSignal | undefined;
  readonly #exited: Promise<void>;
  #failure: LitetapError | undefined;
  #pending: { resolve(value: unknown): void; reject(error: unknown): void } | undefined;

  constructor(copyFd: number, signal: AbortSignal | undefined) {
    const child = startProcess('live', { files: [copyFd] });
    let complaint = '';
    this.#child = child;
    this.#signal = signal;
    child.stderr?.on('data', (chunk) => {
      complaint = (complaint + chunk).slice(-500);
    });
    child.on('message', (reply: Reply) =>
      'error' in reply ? this.#fail(receiveError(reply.error)) : this.#pending?.resolve(reply.value),
    );
    this.#exited = new Promise((resolve) => {
      const ended = (why: string) => {
        this.#fail(
          new LitetapError('WORKER_FAILED', `the process that reads the live database failed: ${why}`),
        );
        resolve();
      };
      child.on('error', (error) => ended(messageOf(error)));
      child.on('close', (code, killer) => ended(complaint.trim() || `it ended with ${killer ?? code}`));
    });
  }

  /** Copies the database's present state, and starts to follow it. */
  capture(path: string): Promise<DatabaseSize> {
    return this.#ask({ path }) as Promise<DatabaseSize>;
  }

  /** Whether the captured state, or one since, has this fingerprint. */
  hasBeen(fingerprint: number): Promise<boolean> {
    return this.#ask({ fingerprint }) as Promise<boolean>;
  }

  close(): Promise<void> {
    this.#child.kill('SIGKILL');
    return this.#exited;
  }

  #ask(question: Question): Promise<unknown> {
    if (this.#failure) return Promise.reject(this.#failure);
    const answer = new Promise((resolve, reject) => {
      this.#pending = { resolve, reject };
    });
    this.#child.send(question);
    return untilAborted(answer, this.#signal);
  }

  #fail(error: LitetapError): void {
    this.#failure ??= error;
    this.#pending?.reject(this.#failure);
  }
}

import { sleep } from '../../base/async.js';

const OPEN = 0;
const IMPORTING = 1;
const SHUT = 2;

/** An import that takes longer than this is stuck, and its worker is ended all the same. */
const PATIENCE_MS = 2000;
const LOOK_EVERY_MS = 5;

/**
 * Keeps a worker from being ended while it imports a user's module. Node 20 aborts the whole process if that happens
 * just as a module with a top-level `await` starts.
 */
export class ImportGate {
  readonly buffer: SharedArrayBuffer;
  readonly #state: Int32Array;

  constructor(buffer = new SharedArrayBuffer(4)) {
    this.buffer = buffer;
    this.#state = new Int32Array(buffer);
  }

  /** In the worker, one at a time. */
  async import(url: string): Promise<Record<string, unknown>> {
    if (Atomics.compareExchange(this.#state, 0, OPEN, IMPORTING) === SHUT)
      throw new Error('the worker is ending');
    try {
      return await import(/* webpackIgnore: true */ /* @vite-ignore */ url);
    } finally {
      Atomics.store(this.#state, 0, OPEN);
    }
  }

  /** On the caller's thread: waits for an import that is under way, and lets no other begin. */
  async shut(): Promise<void> {
    const deadline = performance.now() + PATIENCE_MS;
    while (
      Atomics.compareExchange(this.#state, 0, OPEN, SHUT) === IMPORTING &&
      performance.now() < deadline
    ) {
      await sleep(LOOK_EVERY_MS);
    }
  }
}

import { ignore } from './async.js';

/**
 * Runs one task at a time. Callers that ask for the same kind while one is waiting share it, so each
 * gets a result that was started after it asked, and the queue cannot grow.
 */
export class Serial {
  #last: Promise<unknown> = Promise.resolve();
  readonly #waiting = new Map<string, Promise<unknown>>();

  run<T>(kind: string, task: () => Promise<T>): Promise<T> {
    const waiting = this.#waiting.get(kind) as Promise<T> | undefined;
    if (waiting) return waiting;
    const result = this.#last.then(() => {
      this.#waiting.delete(kind);
      return task();
    });
    this.#waiting.set(kind, result);
    this.#last = result.then(ignore, ignore);
    return result;
  }
}

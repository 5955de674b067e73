import { untilAborted } from '../../base/async.js';
import { throwIfAborted } from '../../base/errors.js';

/** Lets a few pieces of work run at once, and the others wait in order. */
export class Turns {
  #free: number;
  readonly #waiting: (() => void)[] = [];

  constructor(most: number) {
    this.#free = most;
  }

  /** `signal` rejects at once. Work that has begun keeps its turn until it settles, and other work never begins. */
  run<T>(signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    const take = async () => {
      if (--this.#free < 0) await new Promise<void>((wake) => this.#waiting.push(wake));
      try {
        throwIfAborted(signal);
        return await work();
      } finally {
        this.#free++;
        this.#waiting.shift()?.();
      }
    };
    return untilAborted(take(), signal);
  }
}

import { ignore, untilAborted } from '../../base/async.js';
import { LitetapError } from '../../base/errors.js';

/** Opens a connection that lasts until `lifetime` is aborted, and aborts it if the connection is lost. */
export type Connect<T> = (lifetime: AbortController) => Promise<T>;

const IDLE_TIMEOUT = 30_000;

/** One connection for all of a store's calls: made on first use, made again when lost, and closed when idle. */
export class SharedConnection<T> {
  readonly #connect: Connect<T>;
  #current?: { lifetime: AbortController; ready: Promise<T> };
  #users = 0;
  #idleTimer?: ReturnType<typeof setTimeout>;
  #closed = false;

  constructor(connect: Connect<T>) {
    this.#connect = connect;
  }

  /** Holds the connection for as long as `work` runs. */
  async *use<R>(
    signal: AbortSignal | undefined,
    work: (connection: T) => AsyncIterable<R>,
  ): AsyncGenerator<R, void> {
    if (this.#closed) throw new LitetapError('CLOSED', 'the store is closed');
    clearTimeout(this.#idleTimer);
    this.#users++;
    try {
      yield* work(await untilAborted(this.#ready(), signal));
    } finally {
      if (--this.#users === 0)
        this.#idleTimer = setTimeout(() => this.#current?.lifetime.abort(), IDLE_TIMEOUT).unref();
    }
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#idleTimer);
    this.#current?.lifetime.abort();
  }

  #ready(): Promise<T> {
    if (!this.#current || this.#current.lifetime.signal.aborted) {
      const lifetime = new AbortController();
      const ready = this.#connect(lifetime);
      ready.then(ignore, () => lifetime.abort());
      this.#current = { lifetime, ready };
    }
    return this.#current.ready;
  }
}

import { ignore, onAbort, sleep } from '../base/async.js';
import { abortError, invalid, LitetapError, messageOf } from '../base/errors.js';
import { MAX_DELAY, numberOption } from '../base/options.js';
import { Attempt } from './attempt.js';
import { foldersInside } from './keys/bucket-keys.js';
import { Link } from './link.js';
import type { ListOptions, Probed, ProbeOptions, ReadOptions, Store, StoreObject } from './store.js';

export interface RetryOptions {
  /** Tries in a row that may fail without progress. Default 5. */
  readonly attempts?: number;
  /** Milliseconds without a byte before a request counts as stalled. Default 10,000. */
  readonly stallTimeout?: number;
  /** Milliseconds of the first backoff, which doubles each time, with jitter. Default 100. */
  readonly backoff?: number;
}

/** One attempt at one request to a store. */
export interface RequestTrace {
  readonly operation: 'list' | 'read';
  /** The object's key, or the prefix listed. */
  readonly key: string;
  readonly bytes: number;
  readonly durationMs: number;
  readonly error?: LitetapError;
}

export interface ReliableStoreOptions {
  readonly retry?: RetryOptions;
  readonly onRequest?: (request: RequestTrace) => void;
}

export interface WholeListOptions extends Omit<ListOptions, 'onProgress'> {
  /** More objects than this is `LIMIT_EXCEEDED`, raised without listing the rest. */
  readonly limit?: number;
  /** Sees each page as the store gave it, again after a retry. False ends the listing with that page. */
  readonly onPage?: (page: readonly StoreObject[]) => boolean;
}

/** One call, which may take several attempts. */
interface Call {
  readonly operation: RequestTrace['operation'];
  readonly key: string;
  readonly signal?: AbortSignal;
  run(attempt: Attempt): Promise<void>;
  /** Bytes or objects so far. An attempt that gets further than any before it has made progress. */
  reached(): number;
  /** Whether all that was asked for has come, however the attempt ended. */
  whole?(): boolean;
  /** Whether progress has been too slow to go on. */
  overdue?(): boolean;
}

const MAX_BACKOFF = 5000;
/** A call may take this long, plus a millisecond for each byte, so that even a trickle comes to an end. */
const GRACE = 60_000;
const MAX_FRUITLESS_PAGES = 100_000;

/** The one retry layer: whole answers from any `Store`, or a `LitetapError`. */
export class ReliableStore {
  /** Attempts made and bytes read so far. */
  readonly counts = { lists: 0, reads: 0, bytes: 0, errors: 0 };
  readonly link = new Link();
  readonly #store: Store;
  readonly #retry: Required<RetryOptions>;
  readonly #onRequest: ReliableStoreOptions['onRequest'];
  readonly #closing = new AbortController();
  #closed?: Promise<void>;

  constructor(store: Store, { retry = {}, onRequest }: ReliableStoreOptions = {}) {
    this.#store = store;
    this.#onRequest = onRequest;
    const setting = (name: keyof RetryOptions, fallback: number, least: number) =>
      Math.min(MAX_DELAY, numberOption(`retry.${name}`, retry[name], fallback, least));
    this.#retry = {
      attempts: setting('attempts', 5, 1),
      stallTimeout: setting('stallTimeout', 10_000, 1),
      backoff: setting('backoff', 100, 0),
    };
  }

  get url(): string {
    return this.#store.url;
  }

  /** The objects under `prefix` and after `startAfter`, sorted by key, each once. */
  async list(prefix: string, options: WholeListOptions = {}): Promise<StoreObject[]> {
    const { startAfter, signal, onPage, limit = Number.POSITIVE_INFINITY } = options;
    const found = new Map<string, StoreObject>();
    const optionsOf = this.#listingOptions();
    const run = async (attempt: Attempt) => {
      // Pages come in any order, so a listing cannot resume.
      found.clear();
      let fruitless = 0;
      for await (const page of this.#store.list(prefix, { startAfter, ...optionsOf(attempt) })) {
        attempt.heard();
        const before = found.size;
        for (const object of page) {
          if (object.key.startsWith(prefix) && object.key > (startAfter ?? '')) found.set(object.key, object);
        }
        fruitless = found.size > before ? 0 : fruitless + 1;
        if (found.size > limit || fruitless > MAX_FRUITLESS_PAGES) {
          const problem =
            found.size > limit ? `holds more than ${limit} objects` : 'has a listing that never ends';
          throw new LitetapError('LIMIT_EXCEEDED', `${this.url} ${problem}${prefix && ` under ${prefix}`}`);
        }
        this.#record('list', prefix, attempt);
        if (onPage?.(page) === false) return;
      }
    };
    await this.#persist({ operation: 'list', key: prefix, signal, run, reached: () => found.size });
    return [...found.values()].sort((a, b) => (a.key < b.key ? -1 : 1));
  }

  /** Exactly the bytes asked for, in a buffer of their own. */
  async read(object: StoreObject, { offset, length, signal }: ReadOptions): Promise<Uint8Array> {
    const { key, size } = object;
    if (![offset, length].every((n) => Number.isSafeInteger(n) && n >= 0) || offset + length > size) {
      throw invalid(`${length} bytes at ${offset} are not inside ${key} (${size} bytes)`);
    }
    const bytes = new Uint8Array(length);
    const deadline = this.#deadline();
    let filled = 0;
    const overdue = () => performance.now() > deadline + filled;
    const run = async (attempt: Attempt) => {
      const range = { offset: offset + filled, length: length - filled, signal: attempt.signal };
      for await (const chunk of this.#store.read(object, range)) {
        if (chunk.length === 0) continue;
        attempt.heard(chunk.length);
        if (chunk.length > length - filled) {
          // Such a reply may have begun at the wrong byte, too.
          filled = 0;
          throw new Error('the store sent more than the range asked for');
        }
        bytes.set(chunk, filled);
        filled += chunk.length;
        if (filled < length && overdue()) throw new Error('the store is too slow');
      }
      if (filled < length) throw new Error(`the reply ended after ${filled} of ${length} bytes`);
    };
    const whole = () => filled === length;
    if (length > 0)
      await this.#persist({ operation: 'read', key, signal, run, reached: () => filled, whole, overdue });
    return bytes;
  }

  /** The start of an object that has not been listed. It is `unknown`, at no cost, if the store cannot tell. */
  async probe(key: string, { length, signal }: ProbeOptions): Promise<Probed> {
    let found: Probed | undefined;
    const run = async (attempt: Attempt) => {
      const reply = await this.#store.probe?.(key, { length, signal: attempt.signal });
      attempt.heard(typeof reply === 'object' ? reply.bytes.length : 0);
      found = reply;
    };
    if (this.#store.probe) await this.#persist({ operation: 'read', key, signal, run, reached: () => 0 });
    return found ?? 'unknown';
  }

  /** The sorted names of the folders directly inside `prefix`, which is empty or ends with `/`. */
  async folders(prefix: string, { signal }: Pick<ListOptions, 'signal'> = {}): Promise<string[]> {
    let names: readonly string[] = [];
    if (this.#store.folders) {
      const optionsOf = this.#listingOptions();
      const run = async (attempt: Attempt) => {
        const listed = await this.#store.folders?.(prefix, optionsOf(attempt));
        attempt.heard();
        names = listed ?? [];
      };
      await this.#persist({ operation: 'list', key: prefix, signal, run, reached: () => 0 });
    } else {
      const keys = (await this.list(prefix, { signal })).map(({ key }) => key);
      names = foldersInside(prefix, keys);
    }
    return [...new Set(names)].sort();
  }

  /** What to do about finding no replica. It is only advice, so failing to get the store's own is no error. */
  async adviceIfEmpty(usual = 'check the path, and that Litestream replicates to it'): Promise<string> {
    let advice: string | undefined;
    const run = async ({ signal }: Attempt) => {
      advice = await this.#store.adviceIfEmpty?.('', { signal });
    };
    if (this.#closed) return usual;
    await new Attempt([this.#closing.signal], this.#retry.stallTimeout, this.link).watch(run).catch(ignore);
    return advice ?? usual;
  }

  /** Ends every call in flight with `CLOSED`, and closes the store. */
  close(): Promise<void> {
    this.#closing.abort(new LitetapError('CLOSED', `${this.url} is closed`));
    this.#closed ??= (async () => this.#store.close?.())();
    return this.#closed;
  }

  /** When a call that starts now, and brings no bytes, is too slow. */
  #deadline(): number {
    return performance.now() + Math.max(GRACE, 2 * this.#retry.attempts * this.#retry.stallTimeout);
  }

  /** What each attempt at one listing is given. Progress puts off a stall, but a trickle still ends. */
  #listingOptions(): (attempt: Attempt) => ListOptions {
    let deadline = this.#deadline();
    return (attempt) => ({
      signal: attempt.signal,
      onProgress(bytes = 0) {
        attempt.heard();
        deadline += bytes;
        if (performance.now() > deadline) throw new Error('the store is too slow');
      },
    });
  }

  async #persist(call: Call): Promise<void> {
    const signals = call.signal ? [call.signal, this.#closing.signal] : [this.#closing.signal];
    let furthest = 0;
    let failures = 0;
    for (let made = 1; ; made++) {
      const error = await this.#attempt(call, signals);
      if (!error) return;
      if (error.code !== 'STORE_UNAVAILABLE') throw error;
      if (call.whole?.()) return;
      failures = call.reached() > furthest ? 0 : failures + 1;
      furthest = Math.max(furthest, call.reached());
      if (failures >= this.#retry.attempts || (failures === 0 && call.overdue?.())) {
        if (made === 1) throw error;
        throw new LitetapError(error.code, `${error.message} (tried ${made} times)`, {
          cause: error.cause ?? error,
        });
      }
      if (failures > 0) await this.#backOff(failures, signals);
    }
  }

  /** Gives the attempt's failure, if it has one. Being cancelled is not the store's failure, and is thrown. */
  async #attempt(call: Call, signals: AbortSignal[]): Promise<LitetapError | undefined> {
    const attempt = new Attempt(signals, this.#retry.stallTimeout, this.link);
    try {
      await attempt.watch(call.run);
      if (attempt.requests === 0) this.#record(call.operation, call.key, attempt);
      return undefined;
    } catch (thrown) {
      const cancelled = signals.find((signal) => signal.aborted);
      const error = cancelled ? abortError(cancelled) : this.#sort(thrown, call);
      this.#record(call.operation, call.key, attempt, error);
      if (cancelled) throw error;
      this.counts.errors++;
      return error;
    }
  }

  #sort(cause: unknown, { operation, key }: Call): LitetapError {
    if (cause instanceof LitetapError && cause.code !== 'TIMEOUT' && cause.code !== 'ABORTED') return cause;
    const subject = operation === 'read' ? `${key} in ${this.url}` : this.url;
    return new LitetapError('STORE_UNAVAILABLE', `cannot ${operation} ${subject}: ${messageOf(cause)}`, {
      cause,
    });
  }

  async #backOff(failures: number, signals: AbortSignal[]): Promise<void> {
    const { backoff } = this.#retry;
    const longest = Math.min(backoff * 2 ** Math.min(failures - 1, 30), Math.max(backoff, MAX_BACKOFF));
    const waking = new AbortController();
    const stops = signals.map((signal) => onAbort(signal, () => waking.abort(abortError(signal))));
    try {
      await sleep(longest * (0.5 + Math.random() / 2), waking.signal);
    } finally {
      for (const stop of stops) stop();
    }
  }

  #record(operation: RequestTrace['operation'], key: string, attempt: Attempt, error?: LitetapError): void {
    const { bytes, durationMs } = attempt.lap();
    this.counts[operation === 'list' ? 'lists' : 'reads']++;
    this.counts.bytes += bytes;
    try {
      const result: unknown = this.#onRequest?.({
        operation,
        key,
        bytes,
        durationMs,
        ...(error && { error }),
      });
      if (result instanceof Promise) result.catch(ignore);
    } catch {
      // A hook that throws must not fail the request.
    }
  }
}

/** One object in a listing. */
export interface StoreObject {
  /** Relative to the store's root, with `/` between folders. */
  readonly key: string;
  readonly size: number;
  /** Changes whenever the content does: the ETag, or size and time where a store has none. */
  readonly version: string;
  /** When the object was written to this store, in Unix milliseconds. */
  readonly modified?: number;
}

export interface ListOptions {
  /** Only keys that sort after this one are wanted. A store may return others too. */
  readonly startAfter?: string;
  readonly signal?: AbortSignal;
  /**
   * To call as an answer arrives that cannot be given yet, so that a long one is not taken for a stall.
   * It throws once the listing is given up.
   */
  readonly onProgress?: (bytes?: number) => void;
}

export interface ReadOptions {
  readonly offset: number;
  /** At least 1, and never past the object's listed size. */
  readonly length: number;
  readonly signal?: AbortSignal;
}

export type ProbeOptions = Omit<ReadOptions, 'offset'>;

/** `unknown` is for a reply that proves nothing, such as a refusal, and leaves it to a listing. */
export type Probed = { readonly object: StoreObject; readonly bytes: Uint8Array } | 'missing' | 'unknown';

/**
 * Somewhere a replica is kept: the seam between litetap and any storage. To read from a new kind of storage,
 * implement `list` and `read`. Nothing is ever written, and a store need know nothing of what the files hold.
 *
 * A store makes one attempt at each call and keeps no cache; litetap adds timeouts, retries and resumption
 * around it. Many calls run at once, and each should stop when its `signal` aborts.
 *
 * Right answers rest on two promises. A listing that ends without an error is whole, and a read gives the
 * listed version of an object or fails.
 *
 * It fails with a `LitetapError`: `FILE_MISSING`, `FILE_CHANGED`, `STORE_DENIED` and `STORE_MISCONFIGURED`
 * are final, while `STORE_UNAVAILABLE`, and any other kind of error, is retried.
 */
export interface Store {
  /** Names the store in messages, so it must hold no secret. */
  readonly url: string;

  /**
   * Every object, at any depth, whose key starts with `prefix`: one array for each request made, in any
   * order. The prefix may end in the middle of a name. One that matches nothing is not an error.
   */
  list(prefix: string, options?: ListOptions): AsyncIterable<readonly StoreObject[]>;

  /**
   * A byte range of exactly the listed version of `object`, in chunks as they arrive. It fails with
   * `FILE_MISSING` if the object is gone, and with `FILE_CHANGED` if it was replaced.
   */
  read(object: StoreObject, options: ReadOptions): AsyncIterable<Uint8Array>;

  /**
   * The first `length` bytes, or all if there are fewer, of an object that has not been listed, in one
   * request. Its size and version must be those that a listing would give. Optional: it makes polls cheaper.
   */
  probe?(key: string, options: ProbeOptions): Promise<Probed>;

  /**
   * The names of the folders directly inside `prefix`, which is empty or ends with `/`. Optional: it lets
   * a directory replica's databases be found without listing all of their files.
   */
  folders?(prefix: string, options?: Omit<ListOptions, 'startAfter'>): Promise<readonly string[]>;

  /**
   * Asked when no replica was found inside `prefix`, which is empty or ends with `/`. Optional: what it
   * gives, such as where a replica seems to be instead, goes into the error.
   */
  adviceIfEmpty?(prefix: string, options?: Omit<ListOptions, 'startAfter'>): Promise<string | undefined>;

  /** Lets go of connections. litetap calls it only on a store that it opened from a URL. */
  close?(): void | Promise<void>;
}

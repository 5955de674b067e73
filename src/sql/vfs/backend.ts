/** A value now, in a worker that can block; or later, in an Asyncify or JSPI build. */
export type Eventually<T> = T | Promise<T>;

export function andThen<T, R>(value: Eventually<T>, next: (value: T) => Eventually<R>): Eventually<R> {
  return value instanceof Promise ? value.then(next) : next(value);
}

export function attempt<T>(work: () => Eventually<T>, recover: (error: unknown) => T): Eventually<T> {
  try {
    const result = work();
    return result instanceof Promise ? result.catch(recover) : result;
  } catch (error) {
    return recover(error);
  }
}

/**
 * Work that is written once for both: `yield* wait(x)` stands for `await x`. `perform` runs it without leaving the
 * stack for as long as nothing is a promise, so it can run inside one of SQLite's callbacks.
 */
export type Steps<T> = Generator<Promise<unknown>, T, unknown>;

export function* wait<T>(value: Eventually<T>): Steps<T> {
  return value instanceof Promise ? ((yield value) as T) : value;
}

export function perform<T>(steps: Steps<T>): Eventually<T> {
  const step = steps.next();
  return step.done ? step.value : finish(steps, step.value);
}

/** For a build of SQLite that blocks, and so never has to wait. */
export function now<T>(steps: Steps<T>): T {
  return perform(steps) as T;
}

async function finish<T>(steps: Steps<T>, first: Promise<unknown>): Promise<T> {
  for (let pending = first; ; ) {
    const step = await pending.then(
      (value) => steps.next(value),
      (error: unknown) => steps.throw(error),
    );
    if (step.done) return step.value;
    pending = step.value;
  }
}

/** What the VFS needs to know of a view. */
export interface ViewInfo {
  readonly id: number;
  readonly lineage: number;
  readonly pageSize: number;
  readonly pageCount: number;
}

/** What `litestream_*` pragmas report. */
export const FACTS = [
  'txid',
  'lag',
  'time',
  'pending',
  'stats',
  'hydration_progress',
  'hydration_file',
] as const;
export type Fact = (typeof FACTS)[number];

/** One connection's way to a database. It is all that differs between a query, a pass, verify and a user's own wa-sqlite. */
export interface Backend {
  /** Told which `sqlite3` connection the file belongs to, and when it is closed. */
  opened?(db: number): void;
  closed?(): void;
  /** The view that a read would be of now. */
  peek(): ViewInfo;
  /** Needed only if the view can change during a read. */
  pin?(): Eventually<ViewInfo>;
  unpin?(): void;
  /** Of the pinned view. The bytes are good until the next call. */
  page(page: number): Eventually<Uint8Array>;
  /** Without it there are no `litestream_*` pragmas and functions. */
  readonly replica?: ReplicaControls;
}

export interface ReplicaControls {
  fact(name: Fact): Eventually<string>;
  travel(point: string): Eventually<void>;
  setPollInterval(ms: number | undefined): Eventually<number>;
}

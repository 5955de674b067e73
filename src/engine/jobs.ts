// Work other than statements that runs in the pool's workers, such as checking a database. To add a kind, write a
// module whose default export is an `OpenJobs`, name it in src/worker.ts, and send its jobs with a `JobGroup`.
import type { Engine } from './engine.js';

export interface JobContext {
  readonly engine: Engine;
  /** Blocks until the group's `answer` has given a value on the caller's thread. */
  ask(question: unknown): unknown;
  /** A job that goes on for two seconds after this is true costs its worker. */
  isCancelled(): boolean;
  /** Imports a user's module, safely against the worker's being ended meanwhile. */
  import(url: string): Promise<Record<string, unknown>>;
}

/** What one group of jobs keeps in one worker. Jobs and their results are copied between the threads. */
export interface Jobs {
  run(job: unknown): unknown;
  close(): void;
}

/** Called once for each group in each worker, before its first job there. */
export type OpenJobs = (opening: unknown, context: JobContext) => Promise<Jobs>;

/** Each is loaded when it is first needed. */
export type JobKinds = Readonly<Record<string, () => Promise<{ default: OpenJobs }>>>;

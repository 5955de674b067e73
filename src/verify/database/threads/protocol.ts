// The messages between a check and its workers.
import type { MessagePort } from 'node:worker_threads';
import type { SentError } from '../../../engine/protocol.js';
import type { SqlValue } from '../../../sqlite/values.js';
import type { DatabaseFile, Findings } from '../api.js';
import type { Jobs } from './jobs.js';
import type { SetupCall, SetupOutline } from './setup.js';

export type JobName = Exclude<keyof Jobs, 'close'>;
export type JobArguments<Name extends JobName> =
  Parameters<Jobs[Name]> extends [unknown, ...infer Rest] ? Rest : never;

export interface JobResult<Name extends JobName = JobName> {
  readonly value: Awaited<ReturnType<Jobs[Name]>>;
  readonly findings: Findings;
}

export interface WorkerData {
  readonly memoryLimit: number;
  readonly importGate: SharedArrayBuffer;
  /** Where the answer to a `SetupCall` comes, and a flag that is raised when it has. */
  readonly answers: MessagePort;
  readonly answered: Int32Array;
}

export interface Opening {
  readonly file: DatabaseFile;
  readonly states: SharedArrayBuffer;
  /** Or a module's URL. */
  readonly setup: SetupOutline | string;
}

/** Jobs are answered in the order in which they were sent. */
export type Request =
  | ({ readonly type: 'open' } & Opening)
  | { readonly type: 'job'; readonly name: JobName; readonly args: unknown[] }
  | { readonly type: 'close' };

export type Report =
  | ({ readonly type: 'done' } & JobResult)
  | { readonly type: 'failed'; readonly error: SentError }
  | ({ readonly type: 'call' } & SetupCall);

export type Answer = { readonly value: SqlValue } | { readonly failure: string };

import type { MessagePort } from 'node:worker_threads';
import type { WorkerSettings } from '../../../engine/protocol.js';

/** What a worker thread is started with. */
export interface WorkerData extends WorkerSettings {
  /** SQLite's code, once an earlier worker has posted it to its parent. */
  readonly compiled: WebAssembly.Module | undefined;
  readonly shared: ArrayBufferLike;
  /** For requests and reports, with the memory that its `EagerPort`s share. */
  readonly port: MessagePort;
  readonly channelMemory: SharedArrayBuffer;
  /** Carries the replies to calls, which the worker takes while it is blocked. */
  readonly replies: MessagePort;
  /** The state of the worker's `ImportGate`. */
  readonly imports: SharedArrayBuffer;
}

// What a page and its worker say to each other, beyond engine/protocol.ts. Node does these through shared memory.
import type { Notice, Reply, Report, Request, WorkerSettings } from '../../engine/protocol.js';

export interface Start extends WorkerSettings {
  readonly type: 'start';
  readonly wasm: string;
}

/** Pages for the slots from `first` on, in the worker's copy of the ring. */
export interface Run {
  readonly type: 'pages';
  readonly first: number;
  readonly keep: number;
  readonly numbers: Int32Array;
  readonly bytes: Uint8Array;
}

export type Answer = Run | { readonly type: 'reply'; readonly reply: Reply };
export type ToWorker = Start | Request | Notice | Answer | { readonly type: 'cancel'; readonly id: number };
export type FromWorker = Report | { readonly type: 'crash'; readonly message: string };

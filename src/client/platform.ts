import type { Notice, Reply, Report, Request, WorkerSettings } from '../engine/protocol.js';
import type { SharedMemory } from '../engine/shared-memory.js';

/** The way to one worker. */
export interface WorkerPort {
  /** Where pages are put for it. */
  readonly memory: SharedMemory;
  post(message: Request | Notice): void;
  /** Each answers the call that the worker is waiting on: with the run of pages now in `memory`, or with `reply`. */
  deliverPages(pageSize: number): void;
  reply(reply: Reply): void;
  cancel(statement: number): void;
  /** An idle worker does not keep the process alive. */
  setBusy(isBusy: boolean): void;
  terminate(): Promise<unknown>;
}

export interface WorkerPortEvents {
  report(report: Report): void;
  failed(message: string, cause?: unknown): void;
}

/** All that differs between Node and a browser, on the caller's thread. */
export interface Platform {
  /** The default for the most workers. */
  readonly workers: number;
  startWorker(settings: WorkerSettings, events: WorkerPortEvents): WorkerPort;
  yieldToLoop(): Promise<void>;
}

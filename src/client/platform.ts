// The seam between the client and where it runs. To add a platform, implement `Platform` on the caller's thread, and
// in the worker give a `StatementRunner` an `Engine` and a `HostChannel`. engine/protocol.ts has what the two ends
// say to each other. A port only carries that, in order, and need understand none of it.
import type { SpillSpace } from '../base/temp-storage.js';
import type { Notice, Reply, Report, Request, WorkerSettings } from '../engine/protocol.js';
import type { SharedMemory } from '../engine/shared-memory.js';

/** The way to one worker. */
export interface WorkerPort {
  /** Where pages are put for it. If the worker cannot see this memory, `deliverPages` copies them over. */
  readonly memory: SharedMemory;
  /** Hands the message to the worker's `StatementRunner`. */
  post(message: Request | Notice): void;
  /** Each answers the call that the worker is waiting on: with the run of pages now in `memory`, or with `reply`. */
  deliverPages(slotBytes: number): void;
  reply(reply: Reply): void;
  /** Makes the worker's `isCancelled(statement)` true, even while it computes. */
  cancel(statement: number): void;
  /** An idle worker must not keep the process alive. */
  setBusy(isBusy: boolean): void;
  /** Ends the worker whatever it is doing. Events may still follow, and are ignored. */
  terminate(): Promise<unknown>;
}

export interface WorkerPortEvents {
  report(report: Report): void;
  /** The worker could not start, or has ended. Its statement fails, and the pool starts another when it needs one. */
  failed(message: string, cause?: unknown): void;
}

/** All that differs between Node and a browser, on the caller's thread. */
export interface Platform {
  /** The default for the most workers. */
  readonly workers: number;
  /** For what a statement has fetched and memory cannot hold. */
  readonly spill: SpillSpace;
  /** Returns at once. Nothing is posted to the worker before it reports `ready`. */
  startWorker(settings: WorkerSettings, events: WorkerPortEvents): WorkerPort;
  /** Resolves after the timers and I/O that are waiting have had their turn. */
  yieldToLoop(): Promise<void>;
}

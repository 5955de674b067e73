import { LitetapError, toLitetapError } from '../../base/errors.js';
import {
  type Call,
  type Notice,
  type Outcome,
  type Reply,
  type Report,
  type Request,
  sendError,
  type WorkerSettings,
} from '../../engine/protocol.js';
import type { Eventually } from '../../sql/vfs/backend.js';
import type { SqlValue } from '../../sqlite/values.js';
import type { Platform, WorkerPort } from '../platform.js';
import type { PageFeed } from './page-feed.js';

/** A statement that ignores its cancellation for this long is stuck in one operation, and costs its worker. */
const GRACE_MS = 2000;

let lastId = 0;

/** Ids wrap, because a cancellation names its request in 32 bits. */
export function nextRequestId(): number {
  lastId = (lastId % (2 ** 31 - 1)) + 1;
  return lastId;
}

/** The caller's side of a running statement or job. */
export interface RequestHost {
  readonly feed?: PageFeed;
  rows?(values: SqlValue[]): void;
  /** The value for the worker: for a `page` call, the page. */
  answer(call: Call): Eventually<unknown>;
}

export interface ThreadEvents {
  ready(): void;
  died(error: LitetapError): void;
  /** `hasBlocked` has become true. */
  blocked(): void;
}

/** `failure` is the original of its error, if that arose on this thread. */
export type Result = Outcome & { failure?: LitetapError };

interface Running {
  readonly request: Request;
  readonly host: RequestHost;
  resolve(outcome: Result): void;
  reject(error: LitetapError): void;
  /** The call that the worker is blocked on. */
  call?: Call;
  hasBlocked?: boolean;
  /** What the host failed with, which says more than the copy that comes back from the worker. */
  failure?: LitetapError;
  cancellation?: LitetapError;
  grace?: ReturnType<typeof setTimeout>;
}

/** One worker thread, seen from outside. */
export class Thread {
  /** Why it is gone. */
  death: LitetapError | undefined;
  /** Whoever has state here that would be lost with it: a transaction, a temp table, a cursor or a group of jobs. */
  readonly residents = new Set<object>();
  /** Whether it keeps much more memory than its caches need. */
  isGrown = false;
  readonly #port: WorkerPort;
  readonly #events: ThreadEvents;
  #running: Running | undefined;

  constructor(platform: Platform, settings: WorkerSettings, events: ThreadEvents) {
    this.#events = events;
    this.#port = platform.startWorker(settings, {
      report: (report) => this.#receive(report),
      failed: (message, cause) => this.#die(message, cause),
    });
  }

  /** Whether the request that it is running has had to wait for the store here. */
  get hasBlocked(): boolean {
    return !!this.#running?.hasBlocked;
  }

  setBusy(isBusy: boolean): void {
    if (!this.death) this.#port.setBusy(isBusy);
  }

  /** One at a time. */
  request(request: Request, host: RequestHost): Promise<Result> {
    return new Promise((resolve, reject) => {
      if (this.death) return reject(this.death);
      this.#port.post(request);
      this.#running = { request, host, resolve, reject };
    });
  }

  notify(notice: Notice): void {
    if (!this.death) this.#port.post(notice);
  }

  /** Stops request `id`, whether it is computing or waiting for us. */
  cancel(id: number, error: LitetapError): void {
    const running = this.#running;
    if (running?.request.id !== id || running.cancellation) return;
    running.cancellation = error;
    this.#port.cancel(id);
    if (running.call) this.#refuse(running, running.call, error);
    const die = () => this.#die('a worker was stopped because a cancelled query would not end');
    running.grace = setTimeout(die, GRACE_MS);
  }

  /** Its request fails once the worker has ended, and so uses nothing of the caller's any more. */
  async stop(error: LitetapError): Promise<void> {
    this.death ??= error;
    const running = this.#takeRunning();
    await this.#port.terminate().finally(() => running?.reject(error));
  }

  #takeRunning(): Running | undefined {
    const running = this.#running;
    this.#running = undefined;
    clearTimeout(running?.grace);
    if (running) running.call = undefined;
    return running;
  }

  #receive(report: Report): void {
    const running = this.#running;
    if (this.death) return;
    if (report.type === 'ready') this.#events.ready();
    else if (!running) return;
    else if (report.type === 'rows') running.host.rows?.(report.values);
    else if (report.type !== 'outcome') this.#answer(running, report);
    else {
      this.isGrown ||= !!report.isGrown;
      this.#takeRunning()?.resolve(Object.assign(report, { failure: running.failure }));
    }
  }

  #answer(running: Running, call: Call): void {
    running.call = call;
    const refuse = (error: unknown) => this.#refuse(running, call, toLitetapError(error, 'SQL_ERROR'));
    try {
      if (running.cancellation) throw running.cancellation;
      const answer = running.host.answer(call);
      if (answer instanceof Promise) {
        answer.then((value) => this.#deliver(running, call, value)).catch(refuse);
        if (running.hasBlocked) return;
        running.hasBlocked = true;
        this.#events.blocked();
      } else this.#deliver(running, call, answer);
    } catch (error) {
      refuse(error);
    }
  }

  #deliver(running: Running, call: Call, value: unknown): void {
    if (running.call !== call) return;
    const feed = call.type === 'page' && running.host.feed;
    if (!feed) {
      this.#reply(running, { value });
      return;
    }
    feed.write(this.#port.memory, call, value as Uint8Array | undefined);
    running.call = undefined;
    this.#port.deliverPages(feed.slotBytes);
    feed.prepareNext();
  }

  #refuse(running: Running, call: Call, error: LitetapError): void {
    if (running.call !== call) return;
    running.failure = error;
    this.#reply(running, { error: sendError(error) });
  }

  #reply(running: Running, reply: Reply): void {
    running.call = undefined;
    this.#port.reply(reply);
  }

  #die(message: string, cause?: unknown): void {
    if (this.death) return;
    const error = new LitetapError('WORKER_FAILED', message, { cause });
    void this.stop(error);
    this.#events.died(error);
  }
}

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
import { andThen, attempt, type Eventually } from '../../vfs/backend.js';
import type { SqlValue } from '../api.js';
import type { Platform, WorkerPort } from '../platform.js';
import { PageFeed } from './page-feed.js';

/** A statement that ignores its cancellation for this long is stuck in one operation, and costs its worker. */
const GRACE_MS = 2000;

/** The caller's side of a running statement. */
export interface StatementHost {
  rows(values: SqlValue[]): void;
  /** The value for the worker: for a `page` call, the page. */
  answer(call: Call, feed: PageFeed): Eventually<unknown>;
}

interface Running {
  readonly id: number;
  readonly host: StatementHost;
  resolve(outcome: Outcome): void;
  reject(error: LitetapError): void;
  /** The call that the worker is blocked on. */
  call?: Call;
  /** What the host failed with, which says more than the copy that comes back from the worker. */
  failure?: LitetapError;
  cancellation?: LitetapError;
  grace?: ReturnType<typeof setTimeout>;
}

/** One worker thread, seen from outside. */
export class Thread {
  /** Why it is gone. */
  death: LitetapError | undefined;
  readonly #port: WorkerPort;
  readonly #feed: PageFeed;
  readonly #events: { ready(): void; died(): void };
  #running: Running | undefined;

  constructor(platform: Platform, settings: WorkerSettings, events: { ready(): void; died(): void }) {
    this.#events = events;
    this.#port = platform.startWorker(settings, {
      report: (report) => this.#receive(report),
      failed: (message, cause) => this.#die(message, cause),
    });
    this.#feed = new PageFeed(this.#port.memory);
  }

  setBusy(isBusy: boolean): void {
    this.#port.setBusy(isBusy);
  }

  /** One at a time. The outcome's `failure` is the original of its error, if that arose on this thread. */
  request(request: Request, host: StatementHost): Promise<Outcome & { failure?: LitetapError }> {
    return new Promise((resolve, reject) => {
      if (this.death) return reject(this.death);
      this.#port.post(request);
      this.#running = { id: request.id, host, resolve, reject };
    });
  }

  notify(notice: Notice): void {
    if (!this.death) this.#port.post(notice);
  }

  /** Stops statement `id`, whether it is computing or waiting for us. */
  cancel(id: number, error: LitetapError): void {
    const running = this.#running;
    if (running?.id !== id || running.cancellation) return;
    running.cancellation = error;
    this.#port.cancel(id);
    if (running.call) this.#refuse(running, running.call, error);
    running.grace = setTimeout(
      () => this.#die('a worker was stopped because a cancelled query would not end'),
      GRACE_MS,
    );
  }

  async stop(error: LitetapError): Promise<void> {
    this.death ??= error;
    this.#end()?.reject(this.death);
    await this.#port.terminate();
  }

  #receive(report: Report): void {
    const running = this.#running;
    if (this.death) return;
    if (report.type === 'ready') this.#events.ready();
    else if (!running) return;
    else if (report.type === 'rows') running.host.rows(report.values);
    else if (report.type === 'outcome')
      this.#end()?.resolve(Object.assign(report, { failure: running.failure }));
    else this.#answer(running, report);
  }

  #answer(running: Running, call: Call): void {
    running.call = call;
    const deliver = (value: unknown) => {
      if (running.call !== call) return;
      if (call.type !== 'page') return this.#reply(running, { value });
      this.#feed.write(call.page, value as Uint8Array);
      running.call = undefined;
      this.#port.deliverPages((value as Uint8Array).length);
      this.#feed.prepareNext();
    };
    const answer = () => {
      if (running.cancellation) throw running.cancellation;
      return running.host.answer(call, this.#feed);
    };
    void attempt(
      () => andThen(answer(), deliver),
      (error) => this.#refuse(running, call, toLitetapError(error, 'SQL_ERROR')),
    );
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

  #end(): Running | undefined {
    const running = this.#running;
    this.#running = undefined;
    if (running) running.call = undefined;
    clearTimeout(running?.grace);
    return running;
  }

  #die(message: string, cause?: unknown): void {
    if (this.death) return;
    void this.stop(new LitetapError('WORKER_FAILED', message, { cause }));
    this.#events.died();
  }
}

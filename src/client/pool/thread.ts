import { LitetapError, toLitetapError } from '../../base/errors.js';
import {
  type Call,
  type Notice,
  type Outcome,
  type Reply,
  type Report,
  type Request,
  type RunRequest,
  sendError,
  type WorkerSettings,
} from '../../engine/protocol.js';
import { CANCELLED_VISITOR, VISITOR_WAITS } from '../../engine/shared-memory.js';
import type { Eventually } from '../../sql/vfs/backend.js';
import type { SqlValue } from '../api.js';
import type { Platform, WorkerPort } from '../platform.js';
import type { PageFeed } from './page-feed.js';

/** A statement that ignores its cancellation for this long is stuck in one operation, and costs its worker. */
const GRACE_MS = 2000;

let lastId = 0;

/** Ids wrap, because a cancellation names its statement in 32 bits. */
export function nextStatementId(): number {
  lastId = (lastId % (2 ** 31 - 1)) + 1;
  return lastId;
}

/** The caller's side of a running statement. */
export interface StatementHost {
  readonly feed: PageFeed;
  /** Whether it has had to wait for the store. */
  readonly isCold: boolean;
  rows(values: SqlValue[]): void;
  /** The value for the worker: for a `page` call, the page. */
  answer(call: Call): Eventually<unknown>;
}

export interface ThreadEvents {
  ready(): void;
  died(): void;
  /** `takesVisitor` may have become true. */
  cold(): void;
}

/** `failure` is the original of its error, if that arose on this thread. */
export type Result = Outcome & { failure?: LitetapError };

interface Running {
  readonly request: Request;
  readonly host: StatementHost;
  resolve(outcome: Result): void;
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
  readonly #events: ThreadEvents;
  readonly #takesVisitors: boolean;
  #running: Running | undefined;
  /** A short statement that runs inside `#running`, once that makes a call. */
  #visitor: Running | undefined;
  #isVisitorInside = false;

  constructor(platform: Platform, settings: WorkerSettings, events: ThreadEvents) {
    this.#events = events;
    this.#takesVisitors = platform.takesVisitors;
    this.#port = platform.startWorker(settings, {
      report: (report) => this.#receive(report),
      failed: (message, cause) => this.#die(message, cause),
    });
  }

  /** A statement that waits for the store keeps nobody else waiting. */
  get takesVisitor(): boolean {
    return (
      this.#takesVisitors && !!this.#running?.host.isCold && !this.#running.cancellation && !this.#visitor
    );
  }

  /** Whether its statement is waiting for the store at this moment. */
  get isBlocked(): boolean {
    return this.#running?.call !== undefined;
  }

  setBusy(isBusy: boolean): void {
    this.#port.setBusy(isBusy);
  }

  /** One at a time, and a second as a visitor. */
  request(request: Request, host: StatementHost): Promise<Result> {
    return new Promise((resolve, reject) => {
      if (this.death) return reject(this.death);
      const running = { request, host, resolve, reject };
      if (!this.#running) return this.#start(running);
      // A pass would gain nothing by interrupting other work, and would keep the next visitor out.
      if (request.type === 'run' && !this.isBlocked) request.skipsPass = true;
      this.#visitor = running;
      Atomics.store(this.#port.memory.control, VISITOR_WAITS, 1);
      this.#admitVisitor();
    });
  }

  notify(notice: Notice): void {
    if (!this.death) this.#port.post(notice);
  }

  /** Stops statement `id`, whether it is computing or waiting for us. */
  cancel(id: number, error: LitetapError): void {
    const running = [this.#running, this.#visitor].find((candidate) => candidate?.request.id === id);
    if (!running || running.cancellation) return;
    running.cancellation = error;
    if (running === this.#running) this.#port.cancel(id);
    else Atomics.store(this.#port.memory.control, CANCELLED_VISITOR, id);
    if (running.call) this.#refuse(running, running.call, error);
    if (running === this.#running || this.#isVisitorInside) this.#startGrace(running);
  }

  async stop(error: LitetapError): Promise<void> {
    this.death ??= error;
    for (const running of [this.#running, this.#visitor]) {
      if (running) running.call = undefined;
      clearTimeout(running?.grace);
      running?.reject(this.death);
    }
    this.#running = this.#visitor = undefined;
    await this.#port.terminate();
  }

  #start(running: Running): void {
    this.#port.post(running.request);
    this.#running = running;
    if (running.cancellation) this.#startGrace(running);
    else if (running.host.isCold) this.#events.cold();
  }

  #startGrace(running: Running): void {
    const die = () => this.#die('a worker was stopped because a cancelled query would not end');
    running.grace = setTimeout(die, GRACE_MS);
  }

  #receive(report: Report): void {
    const running = this.#isVisitorInside ? this.#visitor : this.#running;
    if (this.death) return;
    if (report.type === 'ready') this.#events.ready();
    else if (!running) return;
    else if (report.type === 'rows') running.host.rows(report.values);
    else if (report.type === 'outcome') this.#conclude(running, report);
    else this.#answer(running, report);
  }

  #conclude(running: Running, outcome: Result): void {
    const visitor = this.#visitor;
    clearTimeout(running.grace);
    running.call = undefined;
    this.#visitor = undefined;
    this.#isVisitorInside = false;
    if (running !== visitor) this.#running = undefined;
    if (visitor && running !== visitor) {
      Atomics.store(this.#port.memory.control, VISITOR_WAITS, 0);
      this.#start(visitor);
    }
    outcome.failure = running.failure;
    running.resolve(outcome);
  }

  #answer(running: Running, call: Call): void {
    running.call = call;
    const refuse = (error: unknown) => this.#refuse(running, call, toLitetapError(error, 'SQL_ERROR'));
    try {
      if (call.type === 'yield' && this.#admitVisitor()) return;
      if (running.cancellation && call.type !== 'yield') throw running.cancellation;
      const answer = running.host.answer(call);
      if (answer instanceof Promise) {
        answer.then((value) => this.#deliver(running, call, value)).catch(refuse);
        if (!this.#admitVisitor()) this.#events.cold();
      } else this.#deliver(running, call, answer);
    } catch (error) {
      refuse(error);
    }
  }

  #deliver(running: Running, call: Call, value: unknown): void {
    if (running.call !== call) return;
    if (call.type !== 'page') {
      this.#reply(running, { value });
      return;
    }
    const { feed } = running.host;
    feed.write(this.#port.memory, call, value as Uint8Array | undefined);
    running.call = undefined;
    this.#port.deliverPages(feed.slotBytes);
    feed.prepareNext();
  }

  /** Sends the visitor in place of an answer, if the worker waits for one that it can ask for again. */
  #admitVisitor(): boolean {
    const [running, visitor] = [this.#running, this.#visitor];
    const type = running?.call?.type;
    if (!running || !visitor || this.#isVisitorInside) return false;
    if (type !== 'page' && type !== 'fetch' && type !== 'yield') return false;
    this.#isVisitorInside = true;
    Atomics.store(this.#port.memory.control, VISITOR_WAITS, 0);
    if (visitor.cancellation) this.#startGrace(visitor);
    this.#reply(running, { visitor: visitor.request as RunRequest });
    return true;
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
    void this.stop(new LitetapError('WORKER_FAILED', message, { cause }));
    this.#events.died();
  }
}

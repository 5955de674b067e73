import { ignore, onAbort, untilAborted } from '../../base/async.js';
import { hasCode, LitetapError, throwIfAborted } from '../../base/errors.js';
import type { Logger } from '../../base/log.js';
import { formatTarget, LATEST, type Point, parsePoint, type Target, warningOf } from '../../base/point.js';
import type { Database, Role } from '../../client/api.js';
import { Handle } from '../../client/handle.js';
import type { OpenReplica, ReplicaProvider } from '../../client/open-replica.js';
import type { MeteredOptions } from '../../client/rows.js';
import type { Timeline } from '../../replica/timeline.js';
import { assertPast, forbidden, isRestricted, seesDatabase } from '../../sql/access/role.js';
import { isDamage } from './catalog.js';
import { quote } from './failure.js';
import type { Limits } from './limits.js';
import { Reservation } from './memory.js';
import type { Service } from './service.js';

export interface CallOptions {
  /** Without one, everything may be read. */
  readonly role?: Role;
  /** Aborts when the role is taken away. That cancels a call which has no time limit; others end soon enough. */
  readonly revoked?: AbortSignal;
  /** Its name in a directory. */
  readonly database?: string;
  /** Of points that name none. */
  readonly timeZone?: string;
}

/**
 * One use of the service, which every operation takes first. It has a role, a time limit and a share of the memory, and
 * keeps its database open. The transport calls `end()` once the answer has been sent.
 */
export class Call {
  readonly service: Service;
  readonly limits: Limits;
  readonly role: Role | undefined;
  readonly database: string;
  readonly memory: Reservation;
  readonly #timeZone: string;
  readonly #began = Date.now();
  readonly #cancelling = new AbortController();
  readonly #warnings = new Set<string>();
  #timer: ReturnType<typeof setTimeout> | undefined;
  readonly #revoked: AbortSignal | undefined;
  #stopWatching: (() => void) | undefined;
  #opening: Promise<Loan> | undefined;
  /** The one database of a server never closes, so it need not be borrowed. */
  #open: OpenReplica | undefined;

  constructor(
    service: Service,
    { role, revoked, database = '', timeZone = service.limits.timeZone }: CallOptions = {},
  ) {
    this.service = service;
    this.limits = service.limits;
    this.role = role;
    this.database = database;
    this.memory = new Reservation(service.memory);
    this.#timeZone = timeZone;
    this.#open = service.catalog.single;
    this.#revoked = revoked;
    this.#timer = abortAfter(this.#cancelling, this.limits.timeout);
    if (!this.#timer) this.liftTimeLimit();
  }

  get signal(): AbortSignal {
    return this.#cancelling.signal;
  }

  /** For the reply: those of its points, and `others`. Undefined if there are none. */
  warnings(others: readonly string[] = []): string[] | undefined {
    return this.#warnings.size + others.length > 0 ? [...this.#warnings, ...others] : undefined;
  }

  /** For a job whose warnings belong in the reply. */
  get logger(): Logger {
    return {
      debug: ignore,
      info: ignore,
      warn: (warning) => void this.#warnings.add(warning),
      error: ignore,
    };
  }

  /** For a call that goes on for as long as its client wants. */
  liftTimeLimit(): void {
    clearTimeout(this.#timer);
    // Listening for every call would keep their garbage from being collected young, which slows warm queries.
    const revoked = this.#revoked;
    if (revoked) this.#stopWatching ??= onAbort(revoked, () => this.cancel(revoked.reason));
  }

  cancel(reason: unknown): void {
    this.#cancelling.abort(reason);
  }

  end(): void {
    clearTimeout(this.#timer);
    this.#stopWatching?.();
    this.#stopWatching = ignore;
    this.memory.close();
    this.#opening?.then(({ giveBack }) => giveBack()).catch(() => undefined);
  }

  /** All of a call's points are read at one moment. A missing one is the latest. */
  async target(point: string | undefined): Promise<Target> {
    if (point === undefined) return LATEST;
    const target = await parsePoint(point, { timeZone: this.#timeZone }, this.#began);
    if (target.kind !== 'latest') assertPast(this.role);
    const warning = warningOf(target);
    if (warning) this.#warnings.add(warning);
    return target;
  }

  /** As `target`, in a form that the library's functions take whatever their time zone. */
  async point(point: string | undefined): Promise<Point | undefined> {
    if (point === undefined) return undefined;
    const target = await this.target(point);
    if (target.kind === 'time') return new Date(target.time);
    return formatTarget(target);
  }

  /** The call's database, to read its pages. That is refused to a role that may not see all of it. */
  async open(): Promise<OpenReplica> {
    const open = await this.openUnchecked();
    if (this.role && isRestricted(this.role))
      throw forbidden(this.role, 'use this, which reads the pages of the database');
    return open;
  }

  /** For any role, so only to find states and to tell of files. It may be damaged, and so have no present. */
  async openUnchecked(): Promise<OpenReplica> {
    if (this.service.catalog.isDirectory && !seesDatabase(this.role, this.database))
      throw noSuchDatabase(this.database);
    // After its end, nothing would give the database back.
    throwIfAborted(this.signal);
    if (this.#open) return this.#open;
    this.#opening ??= borrow(this.service, this.database);
    this.#open = (await untilAborted(this.#opening, this.signal)).open;
    return this.#open;
  }

  /** Keeps the database open past the call's end, until the returned function is called. */
  async keepOpen(): Promise<() => void> {
    await this.openUnchecked();
    return (await borrow(this.service, this.database)).giveBack;
  }

  async timelineAt(target: Target, signal = this.signal): Promise<Timeline> {
    return (await this.openUnchecked()).timelineAt(target, signal);
  }

  /** SQL on `timeline`, for the call's role. It needs no closing. */
  async handle(timeline: Timeline): Promise<Database> {
    const open = await this.openUnchecked();
    return new Handle(open, timeline, open, this.role);
  }

  /** The database, for a job that shows only what its SQL gives. That keeps to the role. */
  async forSql(): Promise<ReplicaProvider> {
    const open = await this.openUnchecked();
    return {
      options: { ...open.options, role: this.role },
      closed: open.closed,
      use: (work) => open.use(work),
    };
  }

  /** Options for one statement, which keep it to the limits and count its rows as they arrive. */
  statement(maxBytes = this.limits.resultBytes, signal = this.signal): MeteredOptions {
    // A statement that starts again sends its rows again, in place of the first.
    let uncounted = maxBytes;
    const onBytes = (bytes: number) => {
      this.memory.add(Math.min(bytes, uncounted));
      uncounted = Math.max(0, uncounted - bytes);
    };
    return { signal, maxRows: this.limits.maxRows, maxBytes, onBytes, rowMode: 'array', integers: 'bigint' };
  }

  /** Runs heavy work when its turn has come. */
  job<T>(work: () => Promise<T>): Promise<T> {
    return this.service.jobs.run(this.signal, work);
  }
}

/** A database that stays open until it is given back. */
interface Loan {
  readonly open: OpenReplica;
  giveBack(): void;
}

function borrow({ catalog }: Service, name: string): Promise<Loan> {
  return new Promise((resolve, reject) => {
    const lend = async (open: OpenReplica) => {
      if (catalog.isDirectory && !open.hasState) {
        await open.timelineAt(LATEST).catch((error: unknown) => {
          if (!isDamage(error)) throw hasCode(error, 'REPLICA_EMPTY') ? noSuchDatabase(name) : error;
        });
        catalog.found(name);
      }
      await new Promise<void>((giveBack) => resolve({ open, giveBack }));
    };
    catalog.provider(name).use(lend).catch(reject);
  });
}

function noSuchDatabase(name: string): LitetapError {
  return new LitetapError('REPLICA_EMPTY', `there is no database ${quote(name)}; see /databases`);
}

/** Gives the timer. 0 is no limit. */
export function abortAfter(controller: AbortController, timeout: number) {
  const timeUp = () =>
    controller.abort(
      new LitetapError('TIMEOUT', `the request did not finish within ${timeout} ms (--timeout)`),
    );
  return timeout > 0 ? setTimeout(timeUp, timeout) : undefined;
}

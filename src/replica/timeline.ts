import { type LitetapError, throwIfAborted } from '../base/errors.js';
import { formatTime, type Point, parsePoint, type Target, warningOf } from '../base/point.js';
import { formatTxid } from '../base/txid.js';
import { callListener } from './follow/poll-runner.js';
import type { HealthState, ReplicaEvents } from './options.js';
import type { Replica } from './replica.js';
import type { View } from './view.js';

export interface Status {
  readonly state: HealthState;
  /** The TXID that a query started now would read. */
  readonly txid: string;
  /** As `litestream_time`: the chosen time when travelling, else that of the newest transaction. */
  readonly time: string;
  /** When the transaction `txid` was replicated, which can be well before a chosen time. */
  readonly dataTime: string;
  readonly travelling: boolean;
  /** Only when the chosen time was still to come: how it was read, and what the time was then. */
  readonly warning?: string;
  /** Seconds since the last poll that left us up to date. */
  readonly lag: number;
  /** Why the state is `stalled` or `unreachable`. */
  readonly lastError: LitetapError | undefined;
  /** How often the replica has started again with another history. */
  readonly restarts: number;
  readonly pageSize: number;
  readonly pageCount: number;
}

/** A view, and how it was come by. */
export interface Moment {
  readonly view: View;
  readonly target: Target;
}

/** Where in a replica's history a reader stands: at a chosen point, or moving with the head. */
export class Timeline {
  readonly replica: Replica;
  readonly #tripListeners = new Set<() => void>();
  #past: Moment | undefined;

  constructor(replica: Replica, moment: Moment) {
    this.replica = replica;
    this.#moveTo(moment);
  }

  static async at(replica: Replica, point: Point, signal?: AbortSignal): Promise<Timeline> {
    return new Timeline(replica, await locate(replica, point, signal));
  }

  /** One that stays at `moment`, even if that is the head. */
  static fixed(replica: Replica, { view, target }: Moment): Timeline {
    return new Timeline(replica, {
      view,
      target: target.kind === 'latest' ? { kind: 'txid', txid: view.txid } : target,
    });
  }

  get now(): Moment {
    return this.#past ?? { view: this.replica.head as View, target: { kind: 'latest' } };
  }

  /** To be awaited, if it gives a promise, before reading `now`. The past is never stale. */
  freshen(): Promise<void> | undefined {
    return this.#past ? undefined : this.replica.freshen();
  }

  /** A trip that fails, or is cancelled, changes nothing. */
  async travel(point: Point, signal?: AbortSignal): Promise<void> {
    const moment = await locate(this.replica, point, signal);
    throwIfAborted(signal);
    this.#moveTo(moment);
    for (const call of [...this.#tripListeners]) callListener(call, this.replica.log);
  }

  /** A `change` is one of what this timeline shows: a trip, or a new transaction while it follows. */
  on(event: keyof ReplicaEvents, listener: (status: Status) => void): () => void {
    const call = () => listener(this.status());
    const stop = this.replica.on(event, () => (event !== 'change' || !this.#past) && call());
    if (event === 'change') this.#tripListeners.add(call);
    return () => {
      stop();
      this.#tripListeners.delete(call);
    };
  }

  status({ view, target }: Moment = this.now): Status {
    const { health, head, restarts } = this.replica;
    const warning = warningOf(target);
    return {
      state: head ? health.state : 'following',
      txid: formatTxid(view.txid),
      time: formatTime(target.kind === 'time' ? target.time : view.time),
      dataTime: formatTime(view.time),
      travelling: target.kind !== 'latest',
      ...(warning && { warning }),
      lag: head ? health.lag / 1000 : 0,
      lastError: head && health.error,
      restarts,
      pageSize: view.pageSize,
      pageCount: view.pageCount,
    };
  }

  #moveTo(moment: Moment): void {
    this.#past = moment.target.kind === 'latest' ? undefined : moment;
  }
}

async function locate(replica: Replica, point: Point, signal?: AbortSignal): Promise<Moment> {
  const target = await parsePoint(point, replica);
  return { view: await replica.viewAt(target, signal), target };
}

// How old each database's backup is, whether or not anyone is reading it.
import { mapConcurrently } from '../../base/async.js';
import { toLitetapError } from '../../base/errors.js';
import { Memo } from '../../base/memo.js';
import { formatTime } from '../../base/point.js';
import type { Replica } from '../../replica/replica.js';
import { info } from '../info.js';
import type { Catalog } from './catalog.js';
import { failureOf } from './failure.js';
import type { Limits } from './limits.js';
import type { FleetEntry } from './replies.js';

/** A look takes a listing of each level, so a database gets one at most this often. */
const LOOK_LASTS_MS = 60_000;
const LOOKS_AT_ONCE = 16;
/** The time of a backup in which no transaction can be read. */
const NEVER = Number.NEGATIVE_INFINITY;

/** What was found of a database, and when. */
type Look = Pick<FleetEntry, 'size' | 'bytes' | 'gaps' | 'error'> & {
  readonly at: number;
  readonly time: number;
};

/** A transaction dated far ahead would hide a dead Litestream until that date. */
export function isTooOld(age: number, { maxAge }: Limits): boolean {
  return maxAge !== undefined && Math.abs(age) > maxAge;
}

/** Whether it is being polled. The lag of one that rests means nothing. */
export function isFollowed({ head, pacer }: Replica): boolean {
  return head !== undefined && Number.isFinite(pacer.nextPoll);
}

export class Survey {
  readonly #catalog: Catalog;
  readonly #limits: Limits;
  readonly #names: Memo<string[]>;
  readonly #looks = new Map<string, Look>();
  readonly #looking = new Map<string, Promise<void>>();

  constructor(catalog: Catalog, limits: Limits) {
    this.#catalog = catalog;
    this.#limits = limits;
    this.#names = new Memo(LOOK_LASTS_MS, () => catalog.names());
  }

  /** The facts of each of `names`, at most a minute old. */
  async entries(names: readonly string[], signal: AbortSignal): Promise<FleetEntry[]> {
    await this.#lookAt(names, signal);
    const followed = this.#followed();
    return names.map((name) => {
      const { at, time, ...facts } = { ...(this.#looks.get(name) as Look), ...followed.get(name) };
      const newest =
        time === NEVER ? { time: null, age: null } : { time: formatTime(time), age: (at - time) / 1000 };
      return { name, ...newest, ...facts, tooOld: isTooOld(at - time, this.#limits) };
    });
  }

  /**
   * Brings `ages` up to date, with as few looks as will do. A backup only gets newer, so one that was written
   * recently enough can be neither too old nor the oldest, and needs none.
   */
  async update(): Promise<void> {
    const [names, followed] = [await this.#names.get(), this.#followed()];
    const others = names.filter((name) => !followed.has(name));
    const time = (name: string) => this.#looks.get(name)?.time ?? NEVER;
    await this.#lookAt(
      others.filter((name) => time(name) === NEVER || isTooOld(Date.now() - time(name), this.#limits)),
    );
    const readable = others.filter((name) => time(name) !== NEVER);
    for (let left = readable.length; left > 0; left -= LOOKS_AT_ONCE) {
      readable.sort((a, b) => time(a) - time(b));
      if (!this.#isDue(readable[0] as string)) return;
      await this.#lookAt(readable.filter((name) => this.#isDue(name)).slice(0, LOOKS_AT_ONCE));
    }
  }

  /**
   * In milliseconds, as last seen, since a write may have come after a look. Infinity if no transaction could be read,
   * and undefined before the first look.
   */
  ages(): (number | undefined)[] {
    const followed = this.#followed();
    const names = new Set([...(this.#names.last ?? []), ...followed.keys()]);
    return [...names]
      .map((name) => followed.get(name) ?? this.#looks.get(name))
      .map((seen) => seen && seen.at - seen.time);
  }

  /** Those that polling keeps current need no look for their time. */
  #followed(): Map<string, Pick<Look, 'at' | 'time'>> {
    const opened = [...this.#catalog.opened()].filter(([, { replica }]) => isFollowed(replica));
    return new Map(
      opened.map(([name, { replica }]) => [name, { at: Date.now(), time: replica.head?.time ?? NEVER }]),
    );
  }

  #isDue(name: string): boolean {
    return Date.now() - (this.#looks.get(name)?.at ?? 0) > LOOK_LASTS_MS;
  }

  async #lookAt(names: readonly string[], signal?: AbortSignal): Promise<void> {
    const lookOnce = async (name: string) => {
      if (!this.#isDue(name)) return;
      const looking = this.#looking.get(name) ?? this.#look(name).finally(() => this.#looking.delete(name));
      this.#looking.set(name, looking);
      await looking;
    };
    await mapConcurrently(names, LOOKS_AT_ONCE, lookOnce, signal);
  }

  async #look(name: string): Promise<void> {
    const at = Date.now();
    try {
      const { newest, size, bytes, gaps } = await info(this.#catalog.provider(name), {});
      this.#looks.set(name, {
        at,
        time: newest ? Date.parse(newest.time) : NEVER,
        size,
        bytes,
        gaps: gaps.length,
      });
    } catch (cause) {
      const error = failureOf(toLitetapError(cause, 'STORE_UNAVAILABLE'));
      this.#looks.set(name, { at, time: NEVER, size: null, bytes: 0, gaps: 0, error });
    }
  }
}

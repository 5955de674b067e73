// How old each database's backup is, whether or not anyone is reading it.
import { mapConcurrently } from '../../base/async.js';
import { toLitetapError } from '../../base/errors.js';
import type { Replica } from '../../replica/replica.js';
import { info } from '../info.js';
import type { Catalog } from './catalog.js';
import { failureOf } from './failure.js';
import type { Limits } from './limits.js';
import type { FleetEntry } from './replies.js';

/** A look takes a listing of each level, so a database gets one at most this often. */
const LOOK_LASTS_MS = 60_000;
const LOOKS_AT_ONCE = 16;

interface Look {
  readonly at: number;
  readonly facts: Omit<FleetEntry, 'name' | 'age' | 'tooOld'>;
}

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
  readonly #looks = new Map<string, Look>();
  readonly #looking = new Map<string, Promise<void>>();
  #names: readonly string[] = [];

  constructor(catalog: Catalog, limits: Limits) {
    this.#catalog = catalog;
    this.#limits = limits;
  }

  /** The facts of each of `names`, at most a minute old. */
  async entries(names: readonly string[], signal: AbortSignal): Promise<FleetEntry[]> {
    await this.#lookAt(names, signal);
    const followed = this.#followed();
    return names.flatMap((name) => {
      const look = this.#looks.get(name);
      const time = followed.get(name) ?? timeOf(look);
      // A write may have come since the look, so the age is the one that was seen.
      const age = (followed.has(name) ? Date.now() : (look?.at ?? 0)) - time;
      const isKnown = Number.isFinite(time);
      const newest = isKnown ? { time: new Date(time).toISOString(), age: age / 1000 } : { age: null };
      return look ? { name, ...look.facts, ...newest, tooOld: isTooOld(age, this.#limits) } : [];
    });
  }

  /**
   * Brings `ages` up to date, with as few looks as will do. A backup only gets newer, so one that was written
   * recently enough can be neither too old nor the oldest, and needs none.
   */
  async update(): Promise<void> {
    const names = await this.#catalog.names();
    this.#names = names;
    const known = new Set(names);
    for (const name of this.#looks.keys()) if (!known.has(name)) this.#looks.delete(name);
    const followed = this.#followed();
    const time = (name: string) => timeOf(this.#looks.get(name));
    const others = names.filter((name) => !followed.has(name));
    await this.#lookAt(
      others.filter(
        (name) => !Number.isFinite(time(name)) || isTooOld(Date.now() - time(name), this.#limits),
      ),
    );
    const readable = others.filter((name) => Number.isFinite(time(name)));
    for (let left = readable.length; left > 0; left -= LOOKS_AT_ONCE) {
      readable.sort((a, b) => time(a) - time(b));
      if (!this.#isDue(readable[0] as string)) return;
      await this.#lookAt(readable.filter((name) => this.#isDue(name)).slice(0, LOOKS_AT_ONCE));
    }
  }

  /** In milliseconds, as last seen. Infinity if no transaction could be read; undefined before the first look. */
  ages(): (number | undefined)[] {
    const followed = this.#followed();
    return [...new Set([...this.#names, ...followed.keys()])].map((name) => {
      const [time, look] = [followed.get(name), this.#looks.get(name)];
      return time === undefined ? look && look.at - timeOf(look) : Date.now() - time;
    });
  }

  /** The time of the newest transaction of those that polling keeps current. */
  #followed(): Map<string, number> {
    const opened = [...this.#catalog.opened()].filter(([, { replica }]) => isFollowed(replica));
    return new Map(opened.map(([name, { replica }]) => [name, replica.head?.time ?? 0]));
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
      this.#looks.set(name, { at, facts: { time: newest?.time ?? null, size, bytes, gaps: gaps.length } });
    } catch (cause) {
      const error = failureOf(toLitetapError(cause, 'STORE_UNAVAILABLE'));
      this.#looks.set(name, { at, facts: { time: null, size: null, bytes: 0, gaps: 0, error } });
    }
  }
}

function timeOf(look: Look | undefined): number {
  return look?.facts.time ? Date.parse(look.facts.time) : Number.NEGATIVE_INFINITY;
}

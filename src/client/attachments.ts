// A query's `attach` option: other points of the same replica, each under a schema name.
import { within } from '../base/async.js';
import { LitetapError } from '../base/errors.js';
import { Timeline } from '../replica/timeline.js';
import { foldName } from '../sqlite/quoting.js';
import type { Database, Point, QueryOptions } from './api.js';
import type { Attachment } from './pool/execution.js';
import type { Context } from './pool/lease.js';

/** SQLite's own limit. */
const MOST_ATTACHED = 10;
const LONGEST_NAME = 128;

const invalid = (message: string) => new LitetapError('INVALID_ARGUMENT', `attach: ${message}`);

export function isPoint(value: Point | Database): value is Point {
  return typeof value === 'string' || value instanceof Date;
}

/** The option's names and values, once the names are known to be good. */
export function attachedEntries(attach: QueryOptions['attach']): [string, Point | Database][] {
  if (attach === undefined) return [];
  const prototype = typeof attach === 'object' && attach !== null ? Object.getPrototypeOf(attach) : Array;
  if (prototype !== null && Object.getPrototypeOf(prototype) !== null)
    throw invalid(`give an object of names and points, such as { old: '1 hour ago' }`);
  const entries = Object.entries(attach);
  if (entries.length > MOST_ATTACHED)
    throw new LitetapError('LIMIT_EXCEEDED', `attach: at most ${MOST_ATTACHED} points can be attached`);
  const taken = new Set(['main', 'temp']);
  for (const [name] of entries) {
    if (name === '' || name.length > LONGEST_NAME || /[\0\p{Cs}]/u.test(name))
      throw invalid(`a name must be 1 to ${LONGEST_NAME} characters of text`);
    if (taken.has(foldName(name))) throw invalid(`the name ${JSON.stringify(name)} is taken`);
    taken.add(foldName(name));
  }
  return entries;
}

/** Finds the state that each name means, and remembers it so that a transaction sees only one. */
export class Attachments {
  /** What was attached first. */
  first: Attachment[] | undefined;
  readonly #timelineOf: (handle: unknown) => Promise<Timeline> | undefined;
  readonly #found = new Map<unknown, Timeline>();

  /** `timelineOf` gives undefined for what is not a handle. */
  constructor(timelineOf: (handle: unknown) => Promise<Timeline> | undefined) {
    this.#timelineOf = timelineOf;
  }

  async resolve(context: Context, options: QueryOptions): Promise<Attachment[]> {
    const { signal, timeout = context.options.timeout ?? 0 } = options;
    const finding = attachedEntries(options.attach).map(async ([schema, value]) => {
      const key = value instanceof Date ? value.getTime() : value;
      const timeline = this.#found.get(key) ?? (await this.#find(context, schema, value, signal));
      if (!this.#found.has(key)) this.#found.set(key, timeline);
      return { schema, timeline: this.#found.get(key) as Timeline };
    });
    const attached = await within(Promise.all(finding), signal, timeout);
    if (attached.length > 0) this.first ??= attached;
    return attached;
  }

  /** A timeline that stays where it is, even if `value` follows the replica or travels. */
  async #find(context: Context, name: string, value: Point | Database, signal?: AbortSignal) {
    const { replica } = context.timeline;
    const timeline = await (isPoint(value) ? Timeline.at(replica, value, signal) : this.#timelineOf(value));
    if (timeline?.replica !== replica)
      throw invalid(`${JSON.stringify(name)} must be a point, or a handle that at() gave on this replica`);
    await timeline.freshen();
    return Timeline.fixed(replica, timeline.now);
  }
}

import { isDeepStrictEqual } from 'node:util';
import { hasCode, LitetapError } from '../base/errors.js';
import { LATEST, parsePoint, type Target } from '../base/point.js';
import { storedPageCount } from '../formats/ltx/header.js';
import type { ListedFile } from '../formats/ltx/listing.js';
import { describeGap, gapsOf, stepsOf } from '../formats/ltx/steps.js';
import type { Source } from '../platform/node/open-replica.js';
import type { LtxFile } from '../replica/files/ltx-file.js';
import { replanning } from '../replica/follow/poll-runner.js';
import { filesUpTo } from '../replica/follow/time-travel.js';
import type { View } from '../replica/view.js';
import type { Finding, HistoryOptions, HistoryPoint, HistoryResult, Position } from './api.js';
import { Backup, positionOf } from './backup.js';
import { bisect } from './bisect.js';
import { conditionQuery, evaluate, isSchemaMiss } from './condition.js';

const FILES_AT_ONCE = 96;
const MOST_RELISTINGS = 4;

/** The points between `since` and `until`, in a listing that retention may overtake. */
class Span {
  listing: readonly ListedFile[] = [];
  steps: readonly ListedFile[] = [];
  readonly #backup: Backup;
  readonly #since: Target | undefined;
  readonly #until: Target;
  readonly #damaged = new Set<string>();

  private constructor(backup: Backup, since: Target | undefined, until: Target) {
    this.#backup = backup;
    this.#since = since;
    this.#until = until;
  }

  static async of(backup: Backup, { since, until }: HistoryOptions): Promise<Span> {
    const span = new Span(
      backup,
      since === undefined ? undefined : await parsePoint(since, backup.replica),
      until === undefined ? LATEST : await parsePoint(until, backup.replica),
    );
    await replanning(() => span.#list());
    for (const gap of gapsOf(span.listing))
      backup.replica.log.notice(`${describeGap(gap)}, so the points after it cannot be reached`);
    return span;
  }

  /** Calls `visit` on each point's file, oldest first. Points that retention removes meanwhile are left out. */
  async *map<T>(visit: (file: LtxFile) => Promise<T>): AsyncGenerator<T> {
    const { replica, options } = this.#backup;
    const last = this.steps.at(-1)?.maxTxid ?? 0n;
    const total = this.steps.length;
    let [reached, done, relistings] = [0n, 0, 0];
    for (;;) {
      const batch = this.steps.filter(({ maxTxid }) => maxTxid > reached).slice(0, FILES_AT_ONCE);
      if (batch.length === 0 || reached >= last) return;
      try {
        const { opened, damaged } = await replica.opener.openAll(batch);
        for (const { file, error } of damaged) {
          replica.log.notice(`${error.message}; the points that need this file are left out`);
          this.#damaged.add(file.key);
        }
        if (damaged.length > 0) await this.#list();
        for (const file of damaged.length > 0 ? [] : opened) {
          if (reached >= last) return;
          yield await visit(file);
          [reached, relistings] = [file.header.maxTxid, 0];
          options.onProgress?.({ step: 'reading history', unit: 'points', done: ++done, total });
        }
      } catch (error) {
        const isOvertaken = hasCode(error, 'FILE_MISSING', 'FILE_CHANGED', 'SNAPSHOT_EXPIRED');
        if (!isOvertaken || ++relistings > MOST_RELISTINGS) throw error;
        await replanning(() => this.#list());
      }
    }
  }

  viewAt(file: ListedFile): Promise<View> {
    return this.#backup.viewIn(this.listing, { kind: 'txid', txid: file.maxTxid });
  }

  async #list(): Promise<void> {
    this.listing = (await this.#backup.list('history')).filter((file) => !this.#damaged.has(file.key));
    const steps = stepsOf(this.listing);
    const [early, within] = await Promise.all([
      this.#since ? this.#upTo(steps, this.#since, 1) : new Set(),
      this.#upTo(steps, this.#until, 0),
    ]);
    this.steps = steps.filter((step) => within.has(step) && !early.has(step));
  }

  /** The steps that are not later than `target`, less `margin` milliseconds or TXIDs. */
  async #upTo(steps: ListedFile[], target: Target, margin: number): Promise<Set<ListedFile>> {
    if (target.kind === 'latest') return new Set(steps.slice(0, steps.length - margin));
    if (target.kind === 'txid')
      return new Set(steps.filter((step) => step.maxTxid <= target.txid - BigInt(margin)));
    return new Set(await filesUpTo(this.#backup.replica.opener, steps, target.time - margin));
  }
}

function positionAfter({ maxTxid, time }: LtxFile['header']): Position {
  return positionOf({ txid: maxTxid, time });
}

export function history(source: Source, options: HistoryOptions): AsyncGenerator<HistoryPoint, void> {
  return Backup.stream(source, options, async function* (backup) {
    yield* (await Span.of(backup, options)).map(async ({ header, pages, isWhole, object }) => ({
      ...positionAfter(header),
      pagesChanged: isWhole ? storedPageCount(header) : pages.length,
      size: header.commit * header.pageSize,
      level: object.level,
    }));
  });
}

export function queryHistory(
  source: Source,
  sql: string,
  options: HistoryOptions,
): AsyncGenerator<HistoryResult, void> {
  return Backup.stream(source, options, async function* (backup) {
    backup.warmUp();
    const span = await Span.of(backup, options);
    let view: View | undefined;
    let { listing } = span;
    const resultAt = async (file: LtxFile): Promise<HistoryResult> => {
      // Building on the last view keeps its cached pages. After a new listing its files may be gone.
      view = view && listing === span.listing ? backup.viewOf([file], view) : await span.viewAt(file.object);
      listing = span.listing;
      try {
        const { columns, rows } = await backup.sql(view).query(sql);
        return { ...positionAfter(file.header), columns, rows };
      } catch (error) {
        if (!isSchemaMiss(error)) throw error;
        return { ...positionAfter(file.header), columns: [], rows: [], error: error.message };
      }
    };

    let last: HistoryResult | undefined;
    let hasRun = false;
    for await (const result of span.map(resultAt)) {
      const isSame =
        result.error === last?.error &&
        isDeepStrictEqual([result.columns, result.rows], [last?.columns, last?.rows]);
      hasRun ||= result.error === undefined;
      last = result;
      if (hasRun && !isSame) yield result;
    }
    // A name that exists at no point is a mistake in the query.
    if (last?.error && !hasRun) throw new LitetapError('SQL_ERROR', last.error);
  });
}

export async function findPoint(
  source: Source,
  condition: string,
  options: HistoryOptions,
): Promise<Finding> {
  const query = conditionQuery(condition);
  return Backup.run(source, options, async (backup) => {
    backup.warmUp();
    for (let relistings = 0; ; relistings++) {
      try {
        return await search(backup, await Span.of(backup, options), query);
      } catch (error) {
        const isOvertaken = hasCode(error, 'FILE_MISSING', 'FILE_CHANGED', 'SNAPSHOT_EXPIRED');
        if (!isOvertaken || relistings === MOST_RELISTINGS) throw error;
      }
    }
  });
}

async function search(backup: Backup, span: Span, query: string): Promise<Finding> {
  const { steps } = span;
  const newest = steps.length - 1;
  if (newest < 0)
    throw new LitetapError('POINT_UNAVAILABLE', 'the replica has no point in that span of time');
  const total = 2 * Math.ceil(Math.log2(steps.length)) + 1;
  let probes = 0;
  const holdsAt = async (position: number) => {
    backup.options.onProgress?.({ step: 'searching', unit: 'points', done: probes++, total });
    try {
      return (await evaluate(backup.sql(await span.viewAt(steps[position] as ListedFile)), query)).holds;
    } catch (error) {
      // In the past a table may not exist yet. At the newest point, a missing one is more likely a mistake.
      if (position === newest || !isSchemaMiss(error)) throw error;
      return false;
    }
  };
  const finding = async (outcome: Finding['outcome'], position: number): Promise<Finding> => {
    const at = async (step?: ListedFile) =>
      step ? positionAfter(await backup.replica.opener.header(step)) : null;
    const [first, before] = await Promise.all([at(steps[position]), at(steps[position - 1])]);
    return { outcome, first, before, points: steps.length, probes };
  };
  if (!(await holdsAt(newest))) return finding('never', steps.length);
  // "The row is missing" also holds before the row was made, so the search works back from the present.
  for (let held = newest, stride = 1; held > 0; stride *= 2) {
    const start = Math.max(0, held - stride) + 1;
    if (!(await holdsAt(start - 1)))
      return finding('found', start + (await bisect(held - start, (offset) => holdsAt(start + offset))));
    held = start - 1;
  }
  return finding('always', 0);
}

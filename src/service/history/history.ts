import { isDeepStrictEqual } from 'node:util';
import { ignore } from '../../base/async.js';
import { bisect } from '../../base/bisect.js';
import { LitetapError } from '../../base/errors.js';
import { LATEST, parsePoint, positionOf, type Target } from '../../base/point.js';
import type { Position } from '../../client/api.js';
import { conditionQuery, evaluate, isSchemaMiss } from '../../client/condition.js';
import { storedPageCount } from '../../formats/ltx/header.js';
import type { ListedFile } from '../../formats/ltx/listing.js';
import { describeGap, gapsOf, stepsOf } from '../../formats/ltx/steps.js';
import { Backup, type BackupSource } from '../../platform/node/backup.js';
import type { Appetite, Damage } from '../../replica/files/file-opener.js';
import type { LtxFile } from '../../replica/files/ltx-file.js';
import { relisting } from '../../replica/relisting.js';
import { filesUpTo } from '../../replica/time-travel.js';
import type { View } from '../../replica/view.js';
import type { Finding, HistoryOptions, HistoryPoint, HistoryResult } from './api.js';

/** Files that are being opened ahead of the one in hand. */
const FILES_AHEAD = 128;
const FOR_LISTING: Appetite = { wholeUpTo: 32 * 1024, indexOnly: true };
const FOR_QUERIES: Appetite = { wholeUpTo: 96 * 1024 };

/** The points between `since` and `until`, in a listing that retention may overtake. */
class Span {
  listing: readonly ListedFile[] = [];
  steps: readonly ListedFile[] = [];
  readonly #backup: Backup;
  readonly #since: Target | undefined;
  readonly #until: Target;
  readonly #damaged = new Set<string>();
  /** The steps from `#position` on that are being opened. */
  #opening: Promise<{ opened: LtxFile[]; damaged: Damage[] }>[] = [];
  #position = 0;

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
    await relisting(() => span.#list());
    for (const gap of gapsOf(span.listing))
      backup.replica.log.notice(`${describeGap(gap)}, so the points after it cannot be reached`);
    return span;
  }

  /** Calls `visit` on each point's file, oldest first. Points that retention removes meanwhile are left out. */
  async *map<T>(appetite: Appetite, visit: (file: LtxFile) => Promise<T>): AsyncGenerator<T> {
    const last = this.steps.at(-1)?.maxTxid ?? 0n;
    const total = this.steps.length;
    for (let [reached, done] = [0n, 0]; reached < last; ) {
      const step = await relisting(async (retries) => {
        if (retries > 0) await this.#list();
        const file = await this.#after(reached, appetite);
        return file && { txid: file.header.maxTxid, value: await visit(file) };
      });
      if (!step) return;
      yield step.value;
      reached = step.txid;
      this.#backup.options.onProgress?.({ step: 'reading history', unit: 'points', done: ++done, total });
    }
  }

  /** The file of the first point after `txid`. It starts opening those that follow. */
  async #after(txid: bigint, appetite: Appetite): Promise<LtxFile | undefined> {
    const { opener, log } = this.#backup.replica;
    while ((this.steps[this.#position]?.maxTxid ?? txid + 1n) <= txid) {
      this.#position++;
      this.#opening.shift();
    }
    for (const file of this.steps.slice(
      this.#position + this.#opening.length,
      this.#position + FILES_AHEAD,
    )) {
      const opening = opener.openAll([file], appetite);
      opening.catch(ignore);
      this.#opening.push(opening);
    }
    const { opened, damaged = [] } = (await this.#opening[0]) ?? {};
    const [damage] = damaged;
    if (!damage) return opened?.[0];
    log.notice(`${damage.error.message}; the points that need this file are left out`);
    this.#damaged.add(damage.file.key);
    await this.#list();
    return this.#after(txid, appetite);
  }

  viewAt(file: ListedFile): Promise<View> {
    return this.#backup.viewIn(this.listing, { kind: 'txid', txid: file.maxTxid });
  }

  async #list(): Promise<void> {
    const { histories } = this.#backup.replica;
    const listing = await this.#backup.list('history');
    await histories.check(listing);
    this.listing = histories.current(listing).filter((file) => !this.#damaged.has(file.key));
    const steps = stepsOf(this.listing);
    const [early, within] = await Promise.all([
      this.#since ? this.#upTo(steps, this.#since, 1) : new Set(),
      this.#upTo(steps, this.#until, 0),
    ]);
    this.steps = steps.filter((step) => within.has(step) && !early.has(step));
    [this.#position, this.#opening] = [0, []];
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

export function history(source: BackupSource, options: HistoryOptions): AsyncGenerator<HistoryPoint, void> {
  return Backup.stream(source, options, async function* (backup) {
    yield* (await Span.of(backup, options)).map(FOR_LISTING, async ({ header, pages, isWhole, object }) => ({
      ...positionAfter(header),
      pagesChanged: isWhole ? storedPageCount(header) : pages.length,
      size: header.commit * header.pageSize,
      level: object.level,
    }));
  });
}

export function queryHistory(
  source: BackupSource,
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
    for await (const result of span.map(FOR_QUERIES, resultAt)) {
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
  source: BackupSource,
  condition: string,
  options: HistoryOptions,
): Promise<Finding> {
  const query = conditionQuery(condition);
  return Backup.run(source, options, async (backup) => {
    backup.warmUp();
    return relisting(async () => search(backup, await Span.of(backup, options), query));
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

import { hasCode, LitetapError, messageOf } from '../../base/errors.js';
import { numberOption } from '../../base/options.js';
import { formatTime, type Target } from '../../base/point.js';
import type { Runtime } from '../../client/runtime.js';
import { identity, type ListedFile } from '../../formats/ltx/listing.js';
import { readPoint, type Source } from '../../platform/node/open-replica.js';
import { filesUpTo } from '../../replica/follow/time-travel.js';
import type { View } from '../../replica/view.js';
import type { Fault, VerifyOptions, VerifyReport } from '../api.js';
import { Backup, positionOf } from '../backup.js';
import { conditionQuery, evaluate, isSchemaMiss } from '../condition.js';
import { bisect, describeGap, gapsOf, stepsOf } from '../points.js';
import { FileChecks } from './files.js';
import { type IndexCache, VerifyResources } from './index-cache.js';
import { checkIntegrity, type Integrity } from './integrity.js';

const MOST_RELISTINGS = 6;
/** SQLite's own cache, where a look-up costs a hundredth of what it does in ours. */
const SQLITE_CACHE_BYTES = 88 * 2 ** 20;
const PROGRESS_EVERY_MS = 250;

/** Refuses options that make no sense, and gives the point to verify. */
export async function targetOf(options: VerifyOptions): Promise<Target> {
  numberOption('maxAge', options.maxAge, 0);
  if (options.checks !== undefined && !Array.isArray(options.checks))
    throw new LitetapError('INVALID_ARGUMENT', 'checks must be an array of SQL conditions');
  for (const check of options.checks ?? []) conditionQuery(check);
  return readPoint(options.at ?? 'latest', options);
}

export async function verify(
  source: Source,
  options: VerifyOptions,
  runtime?: Runtime,
): Promise<VerifyReport> {
  const target = await targetOf(options);
  const resources = new VerifyResources(options);
  const work = (backup: Backup) => new Verification(backup, resources.cache, options, target).run();
  try {
    // A disk cache would answer in the store's place, and it is the store that is in question.
    return await Backup.run(source, { ...options, cacheDir: undefined }, work, { resources, runtime });
  } finally {
    resources.cache.close();
  }
}

class Verification {
  readonly #backup: Backup;
  readonly #cache: IndexCache;
  readonly #options: VerifyOptions;
  readonly #target: Target;
  readonly #files: FileChecks;
  /** Age is judged as of the listing, not of the end of a long check. */
  #listedAt = 0;

  constructor(backup: Backup, cache: IndexCache, options: VerifyOptions, target: Target) {
    this.#backup = backup;
    this.#cache = cache;
    this.#options = options;
    this.#target = target;
    this.#files = new FileChecks(backup, cache, options.quick ?? false);
  }

  async run(): Promise<VerifyReport> {
    for (let relistings = 0; ; relistings++) {
      try {
        this.#listedAt = Date.now();
        const { listing, hasLegacy } = await this.#backup.pollFull();
        const examine = () => this.#examine(listing, relistings < MOST_RELISTINGS);
        if (!hasLegacy) return await examine();
        const { verifyEitherFormat } = await import('../../formats/v03/report.js');
        return await verifyEitherFormat(this.#backup, this.#target, this.#options, {
          ltx: examine,
          ltxStaleness: () => this.#staleness(listing),
          tooOld: (time, file) => this.#tooOld(time, file),
          integrity: (view, step) => this.#integrity(view, step),
          assertions: (view) => this.#assertions(view),
        });
      } catch (error) {
        const isOvertaken = hasCode(error, 'FILE_MISSING', 'FILE_CHANGED', 'SNAPSHOT_EXPIRED');
        if (!isOvertaken || relistings === MOST_RELISTINGS) throw error;
      }
    }
  }

  async #examine(listing: readonly ListedFile[], mayDoubt: boolean): Promise<VerifyReport> {
    const files = this.#files;
    if (!this.#options.quick) this.#backup.warmUp();
    const eligible = await this.#eligible(listing);
    const view = await files.newestIntact(eligible);
    // Files beyond the damage would be needed too, were it mended.
    await files.others(
      this.#options.all ? listing : eligible.filter((file) => file.minTxid > (view?.txid ?? 0n)),
    );
    const gaps = gapsOf(listing).filter((gap) => this.#options.all || eligible.includes(gap.next));
    const faults: Fault[] = [
      ...gaps.map((gap) => ({
        kind: 'gap' as const,
        file: gap.next.key,
        message: `${describeGap(gap)}, which must come before this file`,
      })),
      ...files.faultsIn(listing),
    ];
    if (faults.length > 0 && mayDoubt) await this.#confirm(listing);
    faults.push(...(await this.#staleness(listing)));
    if (!view)
      return this.#report({ faults, unchecked: ['the database: no intact files lead to any state of it'] });

    const integrity = await this.#integrity(view);
    const isSound = integrity.faults.length === 0;
    faults.push(...integrity.faults, ...(await this.#assertions(view)));
    const lastGood = isSound ? view : await this.#lastSound(eligible, view);
    return this.#report({ faults, unchecked: integrity.unchecked }, view, lastGood);
  }

  /** The files that are not later than the point. */
  async #eligible(listing: readonly ListedFile[]): Promise<readonly ListedFile[]> {
    const target = this.#target;
    if (target.kind === 'latest') return listing;
    // A point that the replica does not have is the caller's mistake. Damage is for the report.
    const view = await this.#backup.viewIn(listing, target).catch((error: unknown) => {
      if (!hasCode(error, 'REPLICA_GAP', 'REPLICA_CORRUPT', 'LIMIT_EXCEEDED')) throw error;
    });
    if (target.kind === 'txid') return listing.filter((file) => file.maxTxid <= target.txid);
    const early = await filesUpTo(this.#backup.replica.opener, listing, target.time);
    return view ? early.filter((file) => file.maxTxid <= view.txid) : early;
  }

  /** One listing can catch a compaction or an upload half way, so a fault must still be there in the next. */
  async #confirm(before: readonly ListedFile[]): Promise<void> {
    const { listing } = await this.#backup.pollFull();
    const summary = (files: readonly ListedFile[]) => {
      const intact = new Set(this.#files.intact(files));
      const damaged = files.filter((file) => !intact.has(file)).map(identity);
      return [...gapsOf(files).map(describeGap), ...damaged].join();
    };
    if (summary(listing) !== summary(before))
      throw new LitetapError('FILE_CHANGED', 'the replica keeps changing while it is checked');
  }

  async #staleness(listing: readonly ListedFile[]): Promise<Fault[]> {
    const newest = stepsOf(this.#files.intact(listing)).at(-1);
    if (this.#options.maxAge === undefined || !newest) return [];
    try {
      return this.#tooOld((await this.#backup.replica.opener.header(newest)).time, newest.key);
    } catch (error) {
      if (!hasCode(error, 'REPLICA_CORRUPT', 'LIMIT_EXCEEDED')) throw error;
      return [{ kind: 'file', file: newest.key, message: error.message }];
    }
  }

  #tooOld(time: number, file: string | null): Fault[] {
    const { maxAge = Number.POSITIVE_INFINITY } = this.#options;
    const age = this.#listedAt - time;
    if (age <= maxAge) return [];
    const limit = `${Math.ceil(age / 1000)} s ago, and the limit is ${maxAge / 1000} s`;
    return [{ kind: 'stale', file, message: `the newest transaction is from ${formatTime(time)}, ${limit}` }];
  }

  async #integrity(view: View, step = 'checking the database'): Promise<Integrity> {
    const { quick, onProgress } = this.#options;
    if (quick)
      return { faults: [], unchecked: ["checksums and SQLite's integrity_check: this was a quick check"] };
    const { pages, log } = this.#backup.replica;
    if (this.#cache.failure)
      log.notice(`this check will be slow without a temporary file: ${messageOf(this.#cache.failure)}`);
    const read = () => pages.hits + pages.misses;
    const before = read();
    const report = () => onProgress?.({ step, unit: 'pages', done: read() - before, total: undefined });
    const timer = setInterval(report, PROGRESS_EVERY_MS);
    try {
      return await checkIntegrity(this.#backup.sql(view), view, SQLITE_CACHE_BYTES);
    } finally {
      clearInterval(timer);
    }
  }

  async #assertions(view: View): Promise<Fault[]> {
    const faults: Fault[] = [];
    for (const check of this.#options.checks ?? []) {
      const fail = (why: string) =>
        faults.push({ kind: 'check', file: null, message: `${check.trim()}: ${why}` });
      try {
        const { holds, gave } = await evaluate(this.#backup.sql(view), check);
        if (!holds) fail(`it gave ${gave}`);
      } catch (error) {
        if (!isSchemaMiss(error) && !hasCode(error, 'DATABASE_CORRUPT', 'REPLICA_CORRUPT')) throw error;
        fail(error.message);
      }
    }
    return faults;
  }

  /** The newest sound state before `broken`, on the assumption that damage to a database stays. */
  async #lastSound(listing: readonly ListedFile[], broken: View): Promise<View | undefined> {
    const steps = stepsOf(this.#files.intact(listing)).filter((step) => step.maxTxid < broken.txid);
    let sound: View | undefined;
    await bisect(steps.length, async (position) => {
      const { maxTxid } = steps[position] as ListedFile;
      const view = await this.#files.newestIntact(listing.filter((file) => file.maxTxid <= maxTxid));
      if (!view || (await this.#integrity(view, 'finding the last good point')).faults.length > 0)
        return true;
      sound = view;
      return false;
    });
    return sound;
  }

  #report({ faults, unchecked }: Integrity, view?: View, lastGood?: View): VerifyReport {
    const isDamaged = faults.some((fault) => fault.kind !== 'stale');
    return {
      url: this.#backup.url,
      status: isDamaged ? 'damaged' : faults.length > 0 ? 'stale' : 'sound',
      point: view ? positionOf(view) : null,
      lastGood: lastGood ? positionOf(lastGood) : null,
      faults,
      unchecked,
      ...this.#files.totals,
    };
  }
}

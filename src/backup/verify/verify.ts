import { tmpdir } from 'node:os';
import { hasCode, LitetapError } from '../../base/errors.js';
import { numberOption } from '../../base/options.js';
import { LATEST, type Target } from '../../base/point.js';
import type { Runtime } from '../../client/runtime.js';
import { type CheckedFiles, chooseFormat, type Listing, type State, targetOf } from '../../formats/format.js';
import { plainSnapshot } from '../../formats/ltx/plain-snapshot.js';
import { readPoint, type Source } from '../../platform/node/open-replica.js';
import { viewOfRebuilt } from '../../replica/rebuilt.js';
import type { View } from '../../replica/view.js';
import type { Fault, VerifyOptions, VerifyReport } from '../api.js';
import { Backup, pointOf } from '../backup.js';
import { bisect } from '../bisect.js';
import { conditionQuery, evaluate, isSchemaMiss } from '../condition.js';
import { checkIntegrity, type Integrity } from './integrity.js';
import { ScratchFile } from './scratch-file.js';
import { staleness } from './staleness.js';

const MOST_RELISTINGS = 6;
const SQLITE_CACHE_BYTES = 88 * 2 ** 20;

/** Refuses options that make no sense, and gives the point to verify. */
export async function readOptions(options: VerifyOptions): Promise<Target> {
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
  const target = await readOptions(options);
  const copy = options.quick ? undefined : await ScratchFile.create(options.tempDir ?? tmpdir());
  const work = (backup: Backup) => new Verification(backup, copy, options, target).run();
  try {
    // A disk cache would answer in the store's place, and it is the store that is in question.
    return await Backup.run(source, { ...options, cacheDir: undefined }, work, { runtime });
  } finally {
    await copy?.close();
  }
}

class Verification {
  readonly #backup: Backup;
  readonly #copy: ScratchFile | undefined;
  readonly #options: VerifyOptions;
  readonly #target: Target;

  constructor(backup: Backup, copy: ScratchFile | undefined, options: VerifyOptions, target: Target) {
    this.#backup = backup;
    this.#copy = copy;
    this.#options = options;
    this.#target = target;
  }

  async run(): Promise<VerifyReport> {
    for (let relistings = 0; ; relistings++) {
      try {
        return await this.#examine(relistings < MOST_RELISTINGS);
      } catch (error) {
        const isOvertaken = hasCode(error, 'FILE_MISSING', 'FILE_CHANGED', 'SNAPSHOT_EXPIRED');
        if (!isOvertaken || relistings === MOST_RELISTINGS) throw error;
      }
    }
  }

  async #examine(confirm: boolean): Promise<VerifyReport> {
    const { all = false, maxAge } = this.#options;
    const listings = await this.#backup.listings();
    // Age is judged as of the listing, not of the end of a long check.
    const listedAt = Date.now();
    const listing = await chooseFormat(listings, this.#target);
    if (this.#copy) this.#backup.warmUp();
    // It is the whole replica's, whichever point is checked.
    const change = maxAge !== undefined && (await (await chooseFormat(listings, LATEST)).lastChange());
    const checked = await this.#checkFiles(listing, this.#target, 'checking files', { all, confirm });
    const { state, files, bytes } = checked;
    const faults: Fault[] = [...checked.faults, ...(change ? staleness(change, listedAt, maxAge) : [])];
    const unchecked = [...checked.unchecked];
    let lastGood = state;
    if (state) {
      const view = await this.#viewOf(listing, checked);
      const integrity = view && this.#copy && (await this.#integrity(view, checked));
      faults.push(...(integrity?.faults ?? []), ...(view ? await this.#assertions(view) : []));
      unchecked.push(...(integrity?.unchecked ?? []));
      if (integrity?.faults.length) lastGood = await this.#lastSound(listing, state);
    } else unchecked.push('the database: no intact files lead to any state of it');
    for (const other of all ? listings.filter((each) => each !== listing) : [])
      unchecked.push(`the files of Litestream ${other.format}: verify a time at which it was writing`);

    const isDamaged = faults.some((fault) => fault.kind !== 'stale');
    return {
      url: this.#backup.url,
      status: isDamaged ? 'damaged' : faults.length > 0 ? 'stale' : 'sound',
      point: state ? pointOf(state) : null,
      lastGood: lastGood ? pointOf(lastGood) : null,
      faults,
      unchecked,
      files,
      bytes,
    };
  }

  #checkFiles(listing: Listing, target: Target, step: string, extent = { all: false, confirm: false }) {
    const { quick = false, onProgress } = this.#options;
    const onBytes = (done: number, total: number) => onProgress?.({ step, unit: 'bytes', done, total });
    return listing.check(target, { ...extent, quick, output: this.#copy, onBytes });
  }

  async #viewOf(listing: Listing, { state, size }: CheckedFiles): Promise<View | undefined> {
    const [copy, { url, replica, signal }] = [this.#copy, this.#backup];
    if (!state) return undefined;
    if (!copy || !size)
      return this.#options.checks?.length ? this.#backup.viewAt(listing, targetOf(state)) : undefined;
    const { txid = 1n, time } = state;
    const store = plainSnapshot(url, { txid, time, ...size }, (...range) => copy.read(...range));
    return viewOfRebuilt(store, replica.resources.frames, signal);
  }

  #integrity(view: View, { fileOf }: CheckedFiles): Promise<Integrity> {
    return checkIntegrity(this.#backup.sql(view), view, SQLITE_CACHE_BYTES, (page) => fileOf?.(page)?.key);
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
  async #lastSound(listing: Listing, broken: State): Promise<State | undefined> {
    const points = listing.pointsBefore(broken);
    let sound: State | undefined;
    await bisect(points.length, async (position) => {
      const checked = await this.#checkFiles(
        listing,
        points[position] as Target,
        'finding the last good point',
      );
      const view = await this.#viewOf(listing, checked);
      if (!view || (await this.#integrity(view, checked)).faults.length > 0) return true;
      sound = checked.state;
      return false;
    });
    return sound;
  }
}

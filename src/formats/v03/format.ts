import { LitetapError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { numberOption } from '../../base/options.js';
import type { Target } from '../../base/point.js';
import {
  byteCounter,
  type CheckOptions,
  type FormatContext,
  type Listing,
  type ReplicaFormat,
  totalSize,
} from '../format.js';
import { Keyring } from './age.js';
import { checkGenerations } from './check.js';
import type { Access } from './contents.js';
import { describeFiles, describeNewest } from './describe.js';
import { Fault, filesOf, type Generation, listGenerations } from './generations.js';
import { claimOf, explain, type Plan, planFor, pointTimes } from './plan.js';
import { KeptImages } from './rebuilt/kept-images.js';
import { RebuiltPoints, rebuildingNotice } from './rebuilt/points.js';
import { restorePlan } from './replay.js';

export interface V03Options {
  readonly ageIdentities?: readonly string[];
  readonly cacheDir?: string;
  readonly cacheDirSize?: number;
}

/** Litestream 0.3: generations of snapshots and WAL segments, which can only be read from end to end. */
export class V03Format implements ReplicaFormat {
  readonly #access: Access;
  readonly #log: Log;
  readonly #rebuilt: RebuiltPoints;
  #hasSaidSo = false;

  constructor({ store, log, signal }: FormatContext, { ageIdentities, cacheDir, cacheDirSize }: V03Options) {
    const limit = numberOption('cacheDirSize', cacheDirSize, 10 * 2 ** 30, 1);
    const kept = cacheDir === undefined ? undefined : new KeptImages(cacheDir, limit);
    this.#access = { store, signal, keyring: new Keyring(ageIdentities) };
    this.#log = log;
    this.#rebuilt = new RebuiltPoints(this.#access, log, kept);
  }

  async list(): Promise<Listing | undefined> {
    const access = this.#access;
    const generations = await listGenerations(access.store, access.signal);
    if (generations.length === 0) return undefined;
    const last = generations.flatMap(filesOf).reduce((a, b) => (b.time >= a.time ? b : a));
    return {
      format: '0.3',
      ...claimOf(generations),
      lastChange: async () => ({ file: last.key, time: last.time, uploaded: last.modified }),
      describe: async ({ newest }) => ({
        ...describeFiles(generations),
        ...(newest && (await describeNewest(access, generations))),
      }),
      pointsBefore: (state) =>
        pointTimes(generations)
          .filter((time) => time < state.time)
          .map((time) => ({ kind: 'time', time })),
      pointAfter(state) {
        const time = pointTimes(generations).find((each) => each > state.time);
        return time === undefined ? undefined : { kind: 'time', time };
      },
      rebuild: (target) => withPlan(generations, target, (plan) => this.#rebuilt.storeOf(plan)),
      plan: (target) =>
        withPlan(generations, target, async ({ snapshot, segments, time }) => ({
          state: { txid: undefined, time },
          files: [snapshot, ...segments],
        })),
      restore: (target, output, onBytes) =>
        withPlan(generations, target, async (plan) => {
          const total = totalSize([plan.snapshot, ...plan.segments]);
          const counting = { ...access, onBytes: byteCounter(total, onBytes) };
          return { ...(await restorePlan(counting, plan, output)), txid: undefined, time: plan.time };
        }),
      check: (target, options) => this.#check(generations, target, options),
    };
  }

  close(): Promise<void> {
    return this.#rebuilt.close();
  }

  async #check(generations: readonly Generation[], target: Target, options: CheckOptions) {
    const { store, signal } = this.#access;
    if (options.output && !this.#hasSaidSo) {
      this.#log.notice(rebuildingNotice(store.url, 'the point to check', options.output.folder));
      this.#hasSaidSo = true;
    }
    const checked = await checkGenerations(this.#access, generations, target, options);
    if (checked.faults.length === 0 || !options.confirm) return checked;
    // A listing taken while retention is at work shows gaps that are not damage.
    const now = new Set((await listGenerations(store, signal)).flatMap(filesOf).map(({ key }) => key));
    const gone = generations.flatMap(filesOf).find(({ key }) => !now.has(key));
    if (gone) throw new LitetapError('FILE_MISSING', `${gone.key} was deleted while it was being checked`);
    return checked;
  }
}

/** Runs `work` on the files of `target`. Damage fails it with the last good point. */
async function withPlan<T>(
  generations: readonly Generation[],
  target: Target,
  work: (plan: Plan) => Promise<T>,
): Promise<T> {
  try {
    return await work(planFor(generations, target));
  } catch (error) {
    throw error instanceof Fault ? explain(generations, error) : error;
  }
}

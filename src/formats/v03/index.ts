// What `info`, `verify` and `restore` need of a Litestream 0.3 replica. Queries go through rebuilder.ts.
import { randomUUID } from 'node:crypto';
import type { BackupPoint, Progress } from '../../backup/api.js';
import type { OutputFile } from '../../backup/output-file.js';
import { LitetapError } from '../../base/errors.js';
import { formatTime, type Target } from '../../base/point.js';
import { replanning } from '../../replica/follow/poll-runner.js';
import type { ReplicaOptions } from '../../replica/options.js';
import { describeRival } from '../../replica/rebuilt.js';
import type { Replica } from '../../replica/replica.js';
import type { Store } from '../../store/store.js';
import { Lister } from '../ltx/listing.js';
import { Keyring } from './age.js';
import { filesOf, type Generation, listGenerations } from './catalogue.js';
import type { Access } from './contents.js';
import { Fault } from './fault.js';
import { imageStore } from './image-store.js';
import { explain, planFor, wins } from './plan.js';
import type { Image } from './replay.js';
import { restorePlan } from './restore.js';
import { type LegacySummary, summarise } from './summary.js';
import { type LegacyVerdict, type LegacyVerifyOptions, verifyGenerations } from './verify.js';

/** The replica's 0.3 files, if it is they rather than its LTX files that answer for `target`. */
export async function findLegacy(
  { store, opener }: Pick<Replica, 'store' | 'opener'>,
  target: Target,
  { ageIdentities, signal }: Pick<ReplicaOptions, 'ageIdentities' | 'signal'> = {},
): Promise<LegacyReplica | undefined> {
  const lister = new Lister(store);
  if (!(await lister.hasGenerations(signal))) return undefined;
  const [generations, rival] = await Promise.all([
    listGenerations(store, signal),
    replanning(async () => describeRival(opener, await lister.all(signal), target)),
  ]);
  if (!wins(generations, target, rival)) return undefined;
  return new LegacyReplica({ store, signal, keyring: new Keyring(ageIdentities) }, generations, target);
}

export class LegacyReplica {
  readonly #access: Access;
  readonly #target: Target;
  readonly #images: Image[] = [];
  #generations: readonly Generation[];

  constructor(access: Access, generations: readonly Generation[], target: Target) {
    this.#access = access;
    this.#generations = generations;
    this.#target = target;
  }

  get generations(): readonly Generation[] {
    return this.#generations;
  }

  /** The whole replica, whatever the target. It reads little more than the newest WAL index. */
  summary(): Promise<LegacySummary> {
    return replanning(async (isRetry) => summarise(this.#access, await this.#listing(isRetry)));
  }

  /** `store` holds a sound point as an LTX replica, for SQL to check, until `close()`. `quick` makes none. */
  verify(
    options: LegacyVerifyOptions = {},
    target = this.#target,
  ): Promise<LegacyVerdict & { store: Store | undefined }> {
    return replanning(async (isRetry) => {
      const generations = await this.#listing(isRetry);
      const { verdict, image } = await verifyGenerations(this.#access, generations, target, options);
      if (image) this.#images.push(image);
      if (verdict.faults.length > 0) await this.#requireNoneDeleted(generations);
      const read = image?.file.read.bind(image.file);
      return {
        ...verdict,
        store: image && read && imageStore(this.#access.store.url, image, randomUUID(), read),
      };
    });
  }

  /** Writes the database straight to `file`. Retention may overtake it, so call it within `replanning`. */
  async restore(
    file: OutputFile,
    folder: string,
    show?: (progress: Progress) => void,
  ): Promise<BackupPoint & { size: number }> {
    const onProgress = (done: number, total: number) =>
      show?.({ step: 'restoring', unit: 'bytes', done, total });
    try {
      const plan = planFor(this.#generations, this.#target);
      const size = await restorePlan(this.#access, plan, { file, folder, onProgress });
      return { size, txid: null, time: formatTime(plan.time) };
    } catch (error) {
      throw error instanceof Fault ? explain(this.#generations, error) : error;
    }
  }

  async close(): Promise<void> {
    for (const { file } of this.#images.splice(0)) await file.close();
  }

  async #listing(afresh: boolean): Promise<readonly Generation[]> {
    if (!afresh) return this.#generations;
    const { store, signal } = this.#access;
    this.#generations = await listGenerations(store, signal);
    if (this.#generations.length > 0) return this.#generations;
    throw new LitetapError('REPLICA_EMPTY', `the Litestream 0.3 files at ${store.url} have all been deleted`);
  }

  /** A listing taken while retention is at work shows gaps that are not damage. */
  async #requireNoneDeleted(before: readonly Generation[]): Promise<void> {
    const now = new Set((await this.#listing(true)).flatMap(filesOf).map(({ key }) => key));
    const gone = before.flatMap(filesOf).find(({ key }) => !now.has(key));
    if (gone) throw new LitetapError('FILE_MISSING', `${gone.key} was deleted while it was being checked`);
  }
}

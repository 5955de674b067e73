import { createHash } from 'node:crypto';
import { tmpdir } from 'node:os';
import { hasCode, LitetapError, throwIfAborted } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { numberOption } from '../../base/options.js';
import { formatTime } from '../../base/point.js';
import type { ReplicaOptions } from '../../replica/options.js';
import type { Rebuilder } from '../../replica/rebuilt.js';
import type { ReliableStore } from '../../store/reliable-store.js';
import type { Store } from '../../store/store.js';
import { identity } from '../ltx/listing.js';
import { Keyring } from './age.js';
import { listGenerations } from './catalogue.js';
import type { Access } from './contents.js';
import { Fault } from './fault.js';
import { imageStore } from './image-store.js';
import { KeptImages } from './kept-images.js';
import { explain, type Plan, planFor, wins } from './plan.js';
import { type Image, replay, replayUnnamed } from './replay.js';
import { Shelf } from './shelf.js';

export type RebuilderOptions = Pick<ReplicaOptions, 'ageIdentities' | 'cacheDir' | 'cacheDirSize'>;

/** Serves any point of a Litestream 0.3 replica by rebuilding it on this machine. */
export function createRebuilder(store: ReliableStore, log: Log, options: RebuilderOptions): Rebuilder {
  const keyring = new Keyring(options.ageIdentities);
  const limit = numberOption('cacheDirSize', options.cacheDirSize, 10 * 2 ** 30, 1);
  const kept = options.cacheDir === undefined ? undefined : new KeptImages(options.cacheDir, limit);
  const shelf = new Shelf();
  let hasSaidSo = false;

  async function make(access: Access, plan: Plan, id: string): Promise<Image> {
    throwIfAborted(access.signal);
    // What was encrypted never gets a name on the disk.
    const keeper = keyring.isEmpty ? kept : undefined;
    const found = await keeper?.find(id);
    if (found) return found;
    await kept?.prepare();
    const folder = kept?.folder ?? tmpdir();
    const point = `${formatTime(plan.time)} (generation ${plan.generation.name})`;
    log[hasSaidSo ? 'info' : 'notice'](rebuildingNotice(store.url, point, folder));
    hasSaidSo = true;
    return keeper
      ? keeper.add(id, (file) => replay(access, plan, file))
      : replayUnnamed(access, plan, folder);
  }

  async function storeOf(access: Access, plan: Plan): Promise<Store> {
    const id = idOf(store.url, plan);
    const { txid, size } = await shelf.use(
      id,
      () => make(access, plan, id),
      (image) => image,
    );
    const makeAgain = () =>
      make(access, plan, id).catch((error: unknown) => Promise.reject(expired(plan, error)));
    return imageStore(store.url, { txid, size }, id, (target, offset) =>
      shelf.use(id, makeAgain, ({ file }) => file.read(target, offset)),
    );
  }

  return {
    async rebuild(target, rival, signal) {
      const generations = await listGenerations(store, signal);
      if (!wins(generations, target, rival)) return undefined;
      try {
        return await storeOf({ store, keyring, signal }, planFor(generations, target));
      } catch (error) {
        throw error instanceof Fault ? explain(generations, error) : error;
      }
    },
    close: () => shelf.close(),
  };
}

export function rebuildingNotice(url: string, point: string, folder: string): string {
  return `${url} is a Litestream 0.3 replica, which has no page index: rebuilding ${point} in ${folder}`;
}

/** Equal only for plans that are checked alike and give the same bytes. */
function idOf(url: string, { snapshot, segments, time, next }: Plan): string {
  const hash = createHash('sha256').update(`${url}\n${time}\n${next?.key}`);
  for (const file of [snapshot, ...segments]) hash.update(`\n${identity(file)}`);
  return hash.digest('hex');
}

function expired({ time }: Plan, error: unknown): unknown {
  if (!hasCode(error, 'FILE_MISSING', 'FILE_CHANGED')) return error;
  const message = `the point at ${formatTime(time)} had to be rebuilt again, but its files are no longer in the replica`;
  return new LitetapError('SNAPSHOT_EXPIRED', message, { cause: error });
}

import { createHash } from 'node:crypto';
import { tmpdir } from 'node:os';
import { ignore } from '../../../base/async.js';
import { hasCode, LitetapError, throwIfAborted } from '../../../base/errors.js';
import type { Log } from '../../../base/log.js';
import { formatTime } from '../../../base/point.js';
import { Serial } from '../../../base/serial.js';
import type { Store } from '../../../store/store.js';
import { totalSize } from '../../format.js';
import { LocalFile } from '../../local-file.js';
import { identity } from '../../ltx/listing.js';
import { plainSnapshot, snapshotStore } from '../../ltx/plain-snapshot.js';
import type { Access } from '../contents.js';
import type { Plan } from '../plan.js';
import { restorePlan } from '../replay.js';
import type { Image, KeptImages } from './kept-images.js';

/** Enough for the latest point and the two sides of a comparison, whatever their size. */
const ALWAYS_OPEN = 3;
const MOST_OPEN = 32;
const MOST_BYTES = 2 ** 30;

/** Points rebuilt on this machine for queries. Those used longest ago are closed, which frees their disk space. */
export class RebuiltPoints {
  readonly #access: Access;
  readonly #log: Log;
  readonly #kept: KeptImages | undefined;
  /** In order of use. */
  readonly #images = new Map<string, Image>();
  /** One is made at a time, which bounds memory and makes nothing twice. */
  readonly #serial = new Serial();
  #hasSaidSo = false;

  constructor(access: Access, log: Log, kept: KeptImages | undefined) {
    this.#access = access;
    this.#log = log;
    this.#kept = kept;
  }

  /** A replica whose one file is the plan's point. If that has been closed by then, a read rebuilds it. */
  async storeOf(plan: Plan): Promise<Store> {
    const { url } = this.#access.store;
    const id = idOf(url, plan);
    const make = () => this.#make(plan, id);
    const makeAgain = () => make().catch((error: unknown) => Promise.reject(expired(plan, error)));
    const { txid, size } = await this.#use(id, make, (image) => image);
    const read: Image['read'] = (...range) => this.#use(id, makeAgain, (image) => image.read(...range));
    return snapshotStore(url, { txid, size, read }, id);
  }

  close(): Promise<void> {
    return this.#serial.run('close', async () => {
      for (const id of [...this.#images.keys()]) await this.#drop(id);
    });
  }

  async #make(plan: Plan, id: string): Promise<Image> {
    const access = this.#access;
    throwIfAborted(access.signal);
    // What was encrypted never gets a name on the disk.
    const keeper = access.keyring.isEmpty ? this.#kept : undefined;
    const found = await keeper?.find(id);
    if (found) return found;
    await this.#kept?.prepare();
    const folder = this.#kept?.folder ?? tmpdir();
    const point = `${formatTime(plan.time)} (generation ${plan.generation.name})`;
    this.#log[this.#hasSaidSo ? 'info' : 'notice'](rebuildingNotice(access.store.url, point, folder));
    this.#hasSaidSo = true;
    const advice = 'TMPDIR or the cache folder chooses another place';
    const file = await LocalFile.unnamed(folder, `a whole Litestream 0.3 database in ${folder} (${advice})`);
    try {
      const state = { ...(await restorePlan(access, plan, file)), time: plan.time };
      const image = { ...plainSnapshot(state, file.read.bind(file)), file };
      await keeper?.add(id, image, access.signal);
      return image;
    } catch (error) {
      await file.close();
      throw error;
    }
  }

  /** `work` must start what it does with the file before it first waits: closing then waits for it. */
  async #use<T>(id: string, make: () => Promise<Image>, work: (image: Image) => T | Promise<T>): Promise<T> {
    for (;;) {
      const image = this.#touch(id);
      if (image) return work(image);
      await this.#serial.run(id, async () => {
        if (!this.#images.has(id)) this.#images.set(id, await make());
        await this.#trim();
      });
    }
  }

  #touch(id: string): Image | undefined {
    const image = this.#images.get(id);
    if (image && this.#images.delete(id)) this.#images.set(id, image);
    return image;
  }

  async #trim(): Promise<void> {
    const images = this.#images;
    for (const id of images.keys()) {
      const fits = images.size <= MOST_OPEN && totalSize([...images.values()]) <= MOST_BYTES;
      if (fits || images.size <= ALWAYS_OPEN) return;
      await this.#drop(id);
    }
  }

  async #drop(id: string): Promise<void> {
    const image = this.#images.get(id);
    this.#images.delete(id);
    await image?.file.close().catch(ignore);
  }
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

import type { Target } from '../base/point.js';
import { chooseFormat, type Readable, type ReplicaFormat } from '../formats/format.js';
import { ltxClaim } from '../formats/ltx/claim.js';
import { type ListedFile, Lister } from '../formats/ltx/listing.js';
import { plan } from '../formats/ltx/plan.js';
import { ReliableStore } from '../store/reliable-store.js';
import type { Store } from '../store/store.js';
import { FileOpener } from './files/file-opener.js';
import { openPlan } from './files/open-plan.js';
import type { FrameBuffer } from './pages/frame-buffer.js';
import { View } from './view.js';

/** The formats that have no page index, and so are queried by rebuilding a whole state on this machine. */
export class OtherFormats {
  readonly #all: readonly ReplicaFormat<Readable>[];
  /** A format that had no files is not asked again, so that an ordinary replica pays for it once. */
  #present: readonly ReplicaFormat<Readable>[];

  constructor(formats: readonly ReplicaFormat<Readable>[]) {
    this.#all = formats;
    this.#present = formats;
  }

  async list(): Promise<Readable[]> {
    const asked = this.#present;
    const found = await Promise.all(asked.map((format) => format.list()));
    this.#present = asked.filter((_, position) => found[position]);
    return found.filter((each) => each !== undefined);
  }

  lookAgain(): void {
    this.#present = this.#all;
  }

  async close(): Promise<void> {
    await Promise.all(this.#all.map((format) => format.close()));
  }
}

/** A store that holds `target` as one LTX snapshot, unless the LTX files in `listing` answer for it. */
export async function rebuildIfChosen(
  others: readonly Readable[],
  opener: FileOpener,
  listing: readonly ListedFile[],
  target: Target,
): Promise<Store | undefined> {
  if (others.length === 0) return undefined;
  const ltx = listing.length > 0 ? [ltxClaim(listing, (file) => opener.header(file))] : [];
  return (await chooseFormat<Readable>([...ltx, ...others], target)).rebuild?.(target);
}

export async function viewOfRebuilt(store: Store, frames: FrameBuffer, signal: AbortSignal): Promise<View> {
  // A point that was dropped from the disk is rebuilt inside its next read, however long that takes.
  const local = new ReliableStore(store, { retry: { stallTimeout: Number.POSITIVE_INFINITY } });
  const listing = await new Lister(local).all(signal);
  const { files, problem } = await openPlan(new FileOpener(local, frames, signal), listing, plan);
  if (problem) throw problem;
  return new View(files, { restarts: undefined, isRebuilt: true });
}

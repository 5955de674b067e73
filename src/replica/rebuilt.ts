import type { Target } from '../base/point.js';
import { type ListedFile, Lister } from '../formats/ltx/listing.js';
import { plan } from '../formats/ltx/plan.js';
import { ReliableStore } from '../store/reliable-store.js';
import type { Store } from '../store/store.js';
import { FileOpener } from './files/file-opener.js';
import { openPlan } from './files/open-plan.js';
import type { FrameBuffer } from './pages/frame-buffer.js';
import { View } from './view.js';

/** What the replica's LTX files have to offer for a target, against which the other format is weighed. */
export interface Rival {
  /** When the newest of them was uploaded. */
  readonly newestObject: number | undefined;
  /** For a time: that of their newest snapshot that is not later. */
  readonly snapshotTime: number | undefined;
}

/** Reads a format that has no page index, Litestream 0.3's, by rebuilding a whole state locally. */
export interface Rebuilder {
  /** A store that holds `target` as one LTX snapshot, or undefined if the rival has the better answer. */
  rebuild(target: Target, rival: Rival, signal: AbortSignal): Promise<Store | undefined>;
  close(): Promise<void>;
}

export async function describeRival(
  opener: FileOpener,
  listing: readonly ListedFile[],
  target: Target,
): Promise<Rival> {
  const newestObject = listing.length
    ? listing.reduce((max, file) => Math.max(max, file.modified ?? 0), 0)
    : undefined;
  if (target.kind !== 'time') return { newestObject, snapshotTime: undefined };
  const headers = await Promise.all(
    listing.filter((file) => file.minTxid === 1n).map((file) => opener.header(file)),
  );
  const times = headers.map((header) => header.time).filter((time) => time <= target.time);
  return { newestObject, snapshotTime: times.length ? Math.max(...times) : undefined };
}

export async function viewOfRebuilt(store: Store, frames: FrameBuffer, signal: AbortSignal): Promise<View> {
  // A point that was dropped from the disk is rebuilt inside its next read, however long that takes.
  const local = new ReliableStore(store, { retry: { stallTimeout: Number.POSITIVE_INFINITY } });
  const listing = await new Lister(local).all(signal);
  const { files, problem } = await openPlan(new FileOpener(local, frames, signal), listing, plan);
  if (problem) throw problem;
  return new View(files, { restarts: -1 });
}

import { MAX_LISTED_FILES } from '../../base/limits.js';
import type { ReliableStore } from '../../store/reliable-store.js';
import type { StoreObject } from '../../store/store.js';

/** A snapshot or a WAL segment. */
export interface LegacyFile extends StoreObject {
  readonly kind: 'snapshot' | 'segment';
  /** Which life of the WAL file it belongs to. */
  readonly index: number;
  /** A segment's place in that WAL file. */
  readonly offset: number;
  /** The object's own time, as 0.3 keeps no other; 0 where the store has none. */
  readonly time: number;
}

/** One unbroken run of Litestream. Both lists are in order of index and offset. */
export interface Generation {
  readonly name: string;
  readonly snapshots: LegacyFile[];
  readonly segments: LegacyFile[];
}

const KEY =
  /^generations\/([0-9a-f]{16})\/(?:snapshots\/([0-9a-f]{8})\.snapshot|wal\/([0-9a-f]{8})_([0-9a-f]{8,16})\.wal)\.lz4$/;

/** The replica's generations, the one written to last at the end. */
export async function listGenerations(store: ReliableStore, signal?: AbortSignal): Promise<Generation[]> {
  const byName = new Map<string, Generation>();
  for (const object of await store.list('generations/', { limit: MAX_LISTED_FILES, signal })) {
    const [, name, snapshotIndex, segmentIndex = '', offset = '0'] = KEY.exec(object.key) ?? [];
    if (!name) continue;
    const generation = byName.get(name) ?? { name, snapshots: [], segments: [] };
    byName.set(name, generation);
    (snapshotIndex ? generation.snapshots : generation.segments).push({
      ...object,
      kind: snapshotIndex ? 'snapshot' : 'segment',
      index: Number.parseInt(snapshotIndex ?? segmentIndex, 16),
      offset: Number.parseInt(offset, 16),
      time: Math.floor(object.modified ?? 0),
    });
  }
  const generations = [...byName.values()];
  // Past 4 GiB an offset has more digits, and names no longer sort.
  for (const { segments } of generations) segments.sort((a, b) => a.index - b.index || a.offset - b.offset);
  const ends = new Map(generations.map((generation) => [generation, newestTime(filesOf(generation))]));
  return generations.sort((a, b) => (ends.get(a) ?? 0) - (ends.get(b) ?? 0));
}

export function filesOf({ snapshots, segments }: Generation): LegacyFile[] {
  return snapshots.concat(segments);
}

export function newestTime(files: readonly LegacyFile[]): number {
  return files.reduce((newest, { time }) => Math.max(newest, time), Number.NEGATIVE_INFINITY);
}

export function oldestTime(files: readonly LegacyFile[]): number {
  return files.reduce((oldest, { time }) => Math.min(oldest, time), Number.POSITIVE_INFINITY);
}

export function totalSize(files: readonly { size: number }[]): number {
  return files.reduce((total, { size }) => total + size, 0);
}

export function formatIndex(index: number): string {
  return index.toString(16).padStart(8, '0');
}

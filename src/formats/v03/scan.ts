import type { ByteReader } from './byte-reader.js';
import type { LegacyFile } from './catalogue.js';
import { type Access, Contents } from './contents.js';
import { Fault, gapsByName, missingSegment } from './fault.js';
import { readSnapshot, readSnapshotHeader } from './snapshot.js';
import { WalReader } from './wal.js';

/** Runs `work`, and adds the damage that stops it to `faults`. */
export async function noting<T>(faults: Fault[], work: () => T | Promise<T>): Promise<T | undefined> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof Fault)) throw error;
    faults.push(error);
    return undefined;
  }
}

/** Reads a snapshot through, or only its first page. */
export function scanSnapshot(access: Access, snapshot: LegacyFile, extent: 'whole' | 'head') {
  return Contents.use(access, [snapshot], (contents) =>
    contents.read(snapshot, extent === 'whole' ? readSnapshot : readSnapshotHeader),
  );
}

/**
 * Reads segments that should run on from the start of WAL index `first` to `next`, and gives every fault.
 * After one, the rest of that index is checked by LZ4 checksums and lengths alone. `wal` is where the last
 * segment leaves off, if that is known.
 */
export function scanSegments(
  access: Access,
  segments: readonly LegacyFile[],
  { first, next, pageSize }: { first: number; next?: LegacyFile; pageSize?: number },
): Promise<{ faults: Fault[]; wal: WalReader | undefined }> {
  return Contents.use(access, segments, async (contents) => {
    const faults: Fault[] = [];
    const named = new Map(gapsByName(segments, first).map((gap) => [gap.spoils, gap]));
    let wal: WalReader | undefined = new WalReader(first, pageSize);
    let end: { index: number; offset: number } | undefined;
    const gapBefore = (segment: LegacyFile) => {
      if (wal) return wal.gapBefore(segment);
      const skips = end?.index === segment.index && segment.offset > end.offset;
      return end && skips ? missingSegment(segment, end.index, end.offset) : named.get(segment);
    };

    for (const segment of segments) {
      const gap = gapBefore(segment);
      if (gap) faults.push(gap);
      if (gap || !wal) wal = segment.offset === 0 ? new WalReader(segment.index, pageSize) : undefined;
      const length = await noting(faults, () =>
        contents.read(segment, async (reader) => {
          await (wal ? wal.read(segment, reader) : drain(reader));
          return reader.position;
        }),
      );
      if (length === undefined) wal = undefined;
      end = length === undefined ? undefined : { index: segment.index, offset: segment.offset + length };
    }
    const gapAfter = next && gapBefore(next);
    return { faults: gapAfter ? [...faults, gapAfter] : faults, wal };
  });
}

async function drain(reader: ByteReader): Promise<void> {
  const buffer = new Uint8Array(64 << 10);
  while ((await reader.fill(buffer)) > 0);
}

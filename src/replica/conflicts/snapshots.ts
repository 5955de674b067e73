// Litestream 0.5.7 and others of its time copy the database as it is at that moment into a snapshot, and name it after
// the last transaction that they had synced. Such a snapshot is ahead of its TXID, until the next sync makes up for it.
import { type ListedFile, SNAPSHOT_LEVEL } from '../../formats/ltx/listing.js';
import type { FileOpener } from '../files/file-opener.js';
import type { LtxFile } from '../files/ltx-file.js';
import type { PageReader } from '../pages/page-reader.js';
import { Layout, type View } from '../view.js';
import { areEqual, compareEnds, firstDifference, pagesOf, readPages } from './compare.js';
import { isAheadInWal, mayLackWritesOf } from './wal.js';

const MOST_CACHED_PAGES = 4096;

/** The snapshot that `files` start from, unless one of them was synced after it was written. */
function unsettledSnapshot([base, ...rest]: readonly LtxFile[]): LtxFile | undefined {
  if (base?.object.level !== SNAPSHOT_LEVEL) return undefined;
  return rest.some((file) => file.isWhole || file.header.time > base.header.time) ? undefined : base;
}

/** Whether `files`, which lead to the TXID of `view` in its own history, may stand in for the files that it has. */
export async function canStandIn(
  { opener, pages }: { opener: FileOpener; pages: PageReader },
  view: View,
  files: readonly LtxFile[],
  listing: readonly ListedFile[],
): Promise<boolean> {
  const layout = new Layout(files);
  const cached = pages.cachedPages(view);
  const holdsCached = async () => {
    const some = cached.slice(0, MOST_CACHED_PAGES);
    const held = some.map((page) => pages.peek(view, page));
    const found = await readPages(layout, some);
    return some.every((page, index) => areEqual(held[index], found.get(page)));
  };
  const base = layout.files[0] as LtxFile;
  const isDoubted = base.object.level === SNAPSHOT_LEVEL && mayLackWritesOf(view.provenance, base.header);
  if (isDoubted && base !== view.layout.files[0] && !(await holdsCached())) return false;

  const [ours, theirs] = [unsettledSnapshot(view.layout.files), unsettledSnapshot(files)];
  if (ours?.id === theirs?.id) return true;

  const level0 = (txid: bigint) => listing.filter((file) => file.level === 0 && file.maxTxid === txid);
  const { opened } = await opener.openAll([...level0(view.txid), ...level0(view.txid + 1n)]);
  const last = opened.find((file) => file.header.maxTxid === view.txid);
  const next = opened.find((file) => file !== last);
  const lastHeader = last?.header ?? (ours ? undefined : view.layout.files.at(-1)?.header);
  const verdicts = [ours, theirs].map((snapshot) => !!snapshot && isAheadInWal(snapshot.header, lastHeader));
  if (!verdicts.includes(undefined)) return !verdicts.includes(true);

  if (verdicts.includes(true) || cached.length > MOST_CACHED_PAGES) return false;
  const [agrees, isNextIn, conflict] = await Promise.all([
    isDoubted || holdsCached(),
    next && holdsAllOf(layout, next),
    last && theirs?.header.maxTxid === view.txid && compareEnds(opener, [theirs.object, last.object], []),
  ]);
  return !isNextIn && !conflict && agrees;
}

async function holdsAllOf(layout: Layout, file: LtxFile): Promise<boolean> {
  const pages = pagesOf(file);
  const isHeld = pages.length > 0 && pages.every((page) => layout.fileOf(page));
  return isHeld && !(await firstDifference(pages, layout, new Layout([file])));
}

// Which files a check of only a part of a replica reads.
import { LitetapError } from '../../../base/errors.js';
import { formatTxid } from '../../../base/txid.js';
import { type CheckedPart, type OnBytes, type Part, totalSize, unionOf } from '../../format.js';
import type { Header } from '../header.js';
import { identity, type ListedFile } from '../listing.js';
import { newestTxid, plan } from '../plan.js';
import type { FileScans } from './file-scans.js';
import type { Planner } from './planner.js';

/** Tells the files that came after `since` from those before it. */
export async function isNewAfter(
  planner: Planner,
  listing: readonly ListedFile[],
  { since }: Part,
): Promise<(file: ListedFile) => boolean> {
  if (since?.kind === 'time') {
    const old = new Set((await planner.filesUpTo(listing, since.time)).map(identity));
    return (file) => !old.has(identity(file));
  }
  if (since?.kind !== 'txid') return () => false;
  const newest = newestTxid(listing);
  if (since.txid <= newest) return (file) => file.maxTxid > since.txid;
  const ends = `the replica ends at TXID ${formatTxid(newest)}, before ${formatTxid(since.txid)}`;
  throw new LitetapError(
    'POINT_UNAVAILABLE',
    `${ends}; if it has lost files or started again, check all of it`,
  );
}

interface PartOfPlan {
  readonly eligible: readonly ListedFile[];
  readonly isNew: (file: ListedFile) => boolean;
  readonly part: Part;
  readonly onBytes?: OnBytes;
}

/** Reads the new and the sampled files of the plan `needed`. Undefined if any file turns out to be damaged. */
export async function checkPart(
  scans: FileScans,
  needed: readonly ListedFile[],
  { eligible, isNew, part, onBytes }: PartOfPlan,
): Promise<{ header: Header; part: CheckedPart } | undefined> {
  const last = needed.at(-1) as ListedFile;
  const intact = scans.intact(eligible);
  const from = newestTxid(intact.filter((file) => !isNew(file)));
  // A snapshot holds every page, so only the other files can say which have changed.
  const narrow = plan(
    intact.filter((file) => file.minTxid > 1n),
    from,
    last.maxTxid,
  );
  const changes = narrow.reach >= last.maxTxid ? narrow.files : plan(intact, from, last.maxTxid).files;
  const old = needed.filter((file) => !isNew(file));
  const files = [...new Set([...needed.filter(isNew), ...changes, ...sampleOf(old, part)])];
  await scans.read(files, { onBytes });
  const header = await scans.header(last);
  if (!header || scans.faultsIn(files).length > 0) return undefined;

  const changed = unionOf(
    header.commit,
    changes.map((file) => scans.pagesOf(file)),
  );
  return { header, part: { plan: needed, changed, isWhole: (file) => scans.isRead(file) } };
}

/** The sample's share of the files, but none that is larger than its share of the bytes. */
function sampleOf(files: readonly ListedFile[], { sample, sampleStart }: Part): ListedFile[] {
  const total = totalSize(files);
  const small = files.filter((file) => file.size <= total * sample);
  return small.filter((_, position) => (position / small.length - sampleStart + 1) % 1 < sample);
}

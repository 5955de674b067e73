import { hasCode, LitetapError } from '../../base/errors.js';
import { formatTime } from '../../base/point.js';
import { formatTxid } from '../../base/txid.js';
import type { ListedFile } from '../../formats/ltx/listing.js';
import { compareTxids, newestTxid, plan } from '../../formats/ltx/plan.js';
import type { FileOpener } from '../files/file-opener.js';
import { openPlan } from '../files/open-plan.js';
import { emptyError } from './follower.js';

/** Headers read at once in each round of a search: 1,000 files take three rounds. */
const PROBES = 10;

/** The files that make up the state at exactly `txid`. */
export async function filesAtTxid(opener: FileOpener, listing: readonly ListedFile[], txid: bigint) {
  if (listing.length === 0) throw emptyError();
  const { reach, beyond } = plan(listing, 0n, txid);
  const canReach = (file: ListedFile) => plan(listing, 0n, file.maxTxid).reach === file.maxTxid;
  if (reach !== txid) {
    const later = listing
      .filter((file) => file.maxTxid > txid)
      .sort((a, b) => compareTxids(a.maxTxid, b.maxTxid));
    const next = later.slice(0, 20).find(canReach) ?? later.find((file) => file.minTxid === 1n);
    // A hole that no file spans is damage, where one that a file spans is only compaction.
    const isGap = beyond && plan(listing).reach < txid;
    if (!isGap) throw txidUnavailable(txid, newestTxid(listing), reach, next?.maxTxid);
  }
  const found = await openPlan(opener, listing, (usable) => plan(usable, 0n, txid));
  if (found.problem) throw found.problem;
  return found.files;
}

function txidUnavailable(
  txid: bigint,
  newest: bigint,
  before: bigint,
  after: bigint | undefined,
): LitetapError {
  const nearest = [before, after].flatMap((point) => (point ? `txid:${formatTxid(point)}` : []));
  const why =
    txid > newest
      ? `the newest is ${formatTxid(newest)}`
      : `no retained files lead to it${nearest.length ? `; the nearest that can be read: ${nearest.join(' and ')}` : ''}`;
  return new LitetapError('POINT_UNAVAILABLE', `cannot go to TXID ${formatTxid(txid)}: ${why}`);
}

/** The files that make up the newest state that is not later than `time`. */
export async function filesAtTime(opener: FileOpener, listing: readonly ListedFile[], time: number) {
  if (listing.length === 0) throw emptyError();
  let eligible = await filesUpTo(opener, listing, time);
  for (;;) {
    if (!eligible.some((file) => file.minTxid === 1n) && listing.some((file) => file.minTxid === 1n)) {
      throw await tooEarly(opener, listing, time);
    }
    const { files, reach, problem } = await openPlan(opener, eligible, plan);
    // The search trusts times to rise within a level, but clocks can step back.
    const late = new Set(files.filter((file) => file.header.time > time).map((file) => file.object.key));
    // Where a later, compacted file spans the hole, history is only coarser there: this is its last state in time.
    const isCompacted = problem?.code === 'REPLICA_GAP' && plan(listing, reach).reach > reach;
    if (late.size === 0 && problem && !isCompacted) throw problem;
    if (late.size === 0 && files.length === 0) throw (await openPlan(opener, listing, plan)).problem;
    if (late.size === 0) return files;
    eligible = eligible.filter((file) => !late.has(file.key));
  }
}

/** The files whose header time is at most `time`, found by searching each level. */
export async function filesUpTo(opener: FileOpener, listing: readonly ListedFile[], time: number) {
  const levels = [...new Set(listing.map((file) => file.level))].map((level) =>
    listing.filter((file) => file.level === level).sort((a, b) => compareTxids(a.maxTxid, b.maxTxid)),
  );
  return (await Promise.all(levels.map((files) => searchLevel(opener, files, time)))).flat();
}

async function searchLevel(
  opener: FileOpener,
  files: readonly ListedFile[],
  time: number,
): Promise<ListedFile[]> {
  let low = 0;
  let high = files.length;
  while (low < high) {
    const count = Math.min(PROBES, high - low);
    const places = Array.from(
      { length: count },
      (_, i) => low + Math.floor(((i + 0.5) * (high - low)) / count),
    );
    const times = await Promise.all(places.map((place) => timeOf(opener, files, place)));
    const firstLate = times.findIndex((found) => found > time);
    const lastEarly = places[firstLate < 0 ? count - 1 : firstLate - 1];
    if (lastEarly !== undefined) low = lastEarly + 1;
    if (firstLate >= 0) high = places[firstLate] as number;
  }
  return files.slice(0, low);
}

/** A file without a readable header is dated like the one before it, so its damage shows only if it may be needed. */
async function timeOf(opener: FileOpener, files: readonly ListedFile[], place: number): Promise<number> {
  for (const file of files.slice(Math.max(0, place - 3), place + 1).reverse()) {
    try {
      return (await opener.header(file)).time;
    } catch (error) {
      if (!hasCode(error, 'REPLICA_CORRUPT', 'LIMIT_EXCEEDED')) throw error;
    }
  }
  return Number.NEGATIVE_INFINITY;
}

async function tooEarly(
  opener: FileOpener,
  listing: readonly ListedFile[],
  time: number,
): Promise<LitetapError> {
  const bases = listing
    .filter((file) => file.minTxid === 1n)
    .sort((a, b) => compareTxids(a.maxTxid, b.maxTxid));
  const headers = await Promise.all(bases.slice(0, PROBES).map((file) => opener.header(file)));
  const earliest = formatTime(Math.min(...headers.map((header) => header.time)));
  const message = `the replica does not go back to ${formatTime(time)}: the earliest time in it is ${earliest}`;
  return new LitetapError('POINT_UNAVAILABLE', message);
}

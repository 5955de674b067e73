// From a target to the files that make up its state.
import { ignore } from '../base/async.js';
import { hasCode, LitetapError } from '../base/errors.js';
import { type Target, tooEarlyMessage } from '../base/point.js';
import { formatTxid } from '../base/txid.js';
import { byLevel, type ListedFile } from '../formats/ltx/listing.js';
import { compareTxids, newestTxid, plan } from '../formats/ltx/plan.js';
import { stepsOf } from '../formats/ltx/steps.js';
import type { FileOpener } from './files/file-opener.js';
import type { LtxFile } from './files/ltx-file.js';
import { openPlan } from './files/open-plan.js';
import { emptyError } from './follow/follower.js';

/** Headers read at once, spread over a level: without a good guess, 1,000 files take three rounds. */
const PROBES = 10;

/** The files that make up `target`, opened. `listing` must be of one history: see `Replica.filesAt`. */
export async function filesAt(
  opener: FileOpener,
  listing: readonly ListedFile[],
  target: Target,
): Promise<LtxFile[]> {
  if (listing.length === 0) throw emptyError();
  if (target.kind === 'txid') return filesAtTxid(opener, listing, target.txid);
  if (target.kind === 'time') return filesAtTime(opener, listing, target.time);
  const [earliest] = target.kind === 'earliest' ? stepsOf(listing) : [];
  if (earliest) return filesAtTxid(opener, listing, earliest.maxTxid);
  const { files, problem } = await openPlan(opener, listing, plan);
  if (problem) throw problem;
  return files;
}

/** The files that make up the state at exactly `txid`. */
async function filesAtTxid(opener: FileOpener, listing: readonly ListedFile[], txid: bigint) {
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

/**
 * The files that make up the newest state that is not later than `time`. The search trusts times to rise within a
 * level, but clocks step. So the files that it chose are checked, and so are those that would lead further.
 */
async function filesAtTime(opener: FileOpener, listing: readonly ListedFile[], time: number) {
  const eligible = new Set(await filesUpTo(opener, listing, time));
  for (;;) {
    const [{ files, reach, problem }, missed] = await Promise.all([
      openPlan(opener, [...eligible], plan),
      leadingFurther(opener, listing, eligible, time),
    ]);
    const late = new Set(files.filter((file) => file.header.time > time).map((file) => file.name));
    for (const file of eligible) if (late.has(file.key)) eligible.delete(file);
    for (const file of missed) eligible.add(file);
    if (late.size > 0 || missed.length > 0) continue;

    const isBase = (file: ListedFile) => file.minTxid === 1n;
    if (![...eligible].some(isBase) && listing.some(isBase)) throw await tooEarly(opener, listing, time);
    // Where a later, compacted file spans the hole, history is only coarser there: this is its last state in time.
    const isCompacted = problem?.code === 'REPLICA_GAP' && plan(listing, reach).reach > reach;
    if (problem && !isCompacted) throw problem;
    if (files.length === 0) throw (await openPlan(opener, listing, plan)).problem;
    return files;
  }
}

/** Files that are not later than `time` after all, and go on from where the `eligible` ones end. */
async function leadingFurther(
  opener: FileOpener,
  listing: readonly ListedFile[],
  eligible: ReadonlySet<ListedFile>,
  time: number,
): Promise<ListedFile[]> {
  const { reach } = plan([...eligible]);
  const next = byLevel(listing.filter((file) => file.minTxid <= reach + 1n && file.maxTxid > reach)).flatMap(
    (files) => files.slice(0, PROBES),
  );
  const headers = await Promise.all(
    next.map((file) =>
      opener.header(file).catch((error: unknown) => (isDamage(error) ? ignore() : Promise.reject(error))),
    ),
  );
  return next.filter((_, index) => (headers[index]?.time ?? Number.POSITIVE_INFINITY) <= time);
}

/** In each level, the files up to the last that is found not to be later than `time`. */
export async function filesUpTo(opener: FileOpener, listing: readonly ListedFile[], time: number) {
  const levels = byLevel(listing).map((files) => ({ files, low: 0, high: files.length }));
  for (let round = 0; levels.some(({ low, high }) => low < high); round++) {
    const txid = estimateTxid(opener, listing, time);
    await Promise.all(
      levels.map(async (level) => {
        const places = placesToRead(level, txid, time, round === 0);
        const times = await Promise.all(places.map((place) => timeOf(opener, level.files, place)));
        const lastEarly = times.findLastIndex((found) => found <= time);
        level.low = (places[lastEarly] ?? level.low - 1) + 1;
        level.high = places[lastEarly + 1] ?? level.high;
      }),
    );
  }
  return levels.flatMap(({ files, low }) => files.slice(0, low));
}

/** Between the nearest headers that have been read, as if transactions came at an even rate. */
function estimateTxid(opener: FileOpener, listing: readonly ListedFile[], time: number): bigint | undefined {
  const headers = listing.flatMap((file) => opener.knownHeader(file) ?? []).sort((a, b) => a.time - b.time);
  const before = headers.findLast((header) => header.time <= time);
  const after = headers.find((header) => header.time > time);
  if (!before) return after?.maxTxid;
  if (!after) return newestTxid(listing);
  const share = (time - before.time) / (after.time - before.time);
  return before.maxTxid + BigInt(Math.floor(Number(after.maxTxid - before.maxTxid) * share));
}

/** Around two guesses, the estimated TXID and the times of upload, and evenly spread in case both are wrong. */
function placesToRead(
  { files, low, high }: { files: readonly ListedFile[]; low: number; high: number },
  txid: bigint | undefined,
  time: number,
  isFirstRound: boolean,
): number[] {
  const count = Math.min(isFirstRound && txid && high - low > PROBES ? 2 : PROBES, high - low);
  const spread = Array.from(
    { length: count },
    (_, i) => low + Math.floor(((i + 0.5) * (high - low)) / count),
  );
  const guesses = [
    ...(txid ? [files.findLastIndex((file) => file.maxTxid <= txid)] : []),
    ...(isFirstRound
      ? [files.findLastIndex(({ modified }) => modified !== undefined && modified <= time)]
      : []),
  ];
  const around = guesses.flatMap((guess) => [-1, 0, 1, 2, 3].map((offset) => guess + offset));
  return [...new Set([...spread, ...around])]
    .filter((place) => place >= low && place < high)
    .sort((a, b) => a - b);
}

const isDamage = (error: unknown) => hasCode(error, 'REPLICA_CORRUPT', 'LIMIT_EXCEEDED');

/** A file without a readable header is dated like the one before it, so its damage shows only if it may be needed. */
async function timeOf(opener: FileOpener, files: readonly ListedFile[], place: number): Promise<number> {
  for (const file of files.slice(Math.max(0, place - 3), place + 1).reverse()) {
    try {
      return (await opener.header(file)).time;
    } catch (error) {
      if (!isDamage(error)) throw error;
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
  const earliest = Math.min(...headers.map((header) => header.time));
  return new LitetapError('POINT_UNAVAILABLE', tooEarlyMessage(time, earliest));
}

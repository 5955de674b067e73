// A primary that starts again at TXID 1 writes beside the files of the history before it, and a plan, which goes by
// names, would join the two. Dates that are out of order raise the suspicion. A clock that steps does that too, so
// it takes files that contradict each other to settle it.
import { mapConcurrently } from '../../base/async.js';
import { hasCode } from '../../base/errors.js';
import { formatTime } from '../../base/point.js';
import { byLevel, type ListedFile, SNAPSHOT_LEVEL } from '../../formats/ltx/listing.js';
import type { Conflict } from '../../formats/ltx/scan/planner.js';
import type { FileOpener } from '../files/file-opener.js';
import { byWidth, compareEnds } from './compare.js';

/** Litestream dates a snapshot after choosing its TXID, so the next transaction may be dated a little before it. */
const SNAPSHOT_DELAY_MS = 10_000;
const MOST_TXIDS_EXAMINED = 6;
const HEADERS_AT_ONCE = 128;

/** Its `unsound` files are those that are not the later history's own. */
export interface SecondHistory extends Conflict {
  /** When the later history began. Undefined if dates cannot tell the two apart. */
  readonly since: number | undefined;
}

interface Dated {
  readonly file: ListedFile;
  readonly time: number;
}

/** A file of each history. */
interface Evidence {
  readonly older: Dated;
  readonly newer: Dated;
}

const isSnapshot = ({ file }: Dated) => file.level === SNAPSHOT_LEVEL;

/** On an ordinary replica this is one round of a dozen or so small requests. */
export async function findSecondHistory(
  opener: FileOpener,
  listing: readonly ListedFile[],
): Promise<SecondHistory | undefined> {
  const levels = byLevel(listing);
  const witnesses = await dated(opener, witnessesOf(levels));
  const txids = new Set(
    witnesses.flatMap((late) =>
      witnesses
        .filter((other) => isOutOfOrder(late, other))
        .slice(0, 2)
        .flatMap((other) => [other.file.maxTxid, late.file.maxTxid]),
    ),
  );
  if (txids.size === 0) return undefined;

  const suspects = witnesses.filter((late) => witnesses.some((other) => isOutOfOrder(late, other)));
  const found = await Promise.all([
    ...[...txids]
      .slice(0, MOST_TXIDS_EXAMINED)
      .map((txid) => contradictionAt(opener, listing, txid, suspects)),
    level0BreaksOff(opener, levels),
  ]);
  const evidence = found.find(Boolean);
  return evidence && divide(await dated(opener, listing), evidence);
}

/** A later history starts low, so it shows at the start of some level, beside the files that pass that TXID. */
function witnessesOf(levels: readonly (readonly ListedFile[])[]): ListedFile[] {
  if (levels.length < 2) return [];
  const reaching = (files: readonly ListedFile[], txid: bigint) =>
    files.find((file) => file.maxTxid >= txid) ?? [];
  const witnesses = levels.flatMap((files, index) => {
    const { maxTxid } = files[0] as ListedFile;
    const beside = levels.flatMap((others) => reaching(others, maxTxid));
    const ends = index > 0 ? [] : beside.flatMap((other) => reaching(files, other.maxTxid));
    return [...beside, ...ends, ...(files[0]?.level === SNAPSHOT_LEVEL ? files.slice(-1) : [])];
  });
  return [...new Set(witnesses)];
}

function isOutOfOrder(late: Dated, other: Dated): boolean {
  if (isSnapshot(late))
    return late.file.maxTxid < other.file.maxTxid && late.time > other.time + SNAPSHOT_DELAY_MS;
  return late.file.maxTxid <= other.file.maxTxid && late.time > other.time;
}

/** Files that end at one TXID hold the same pages, whatever the clock did. */
async function contradictionAt(
  opener: FileOpener,
  listing: readonly ListedFile[],
  txid: bigint,
  suspects: readonly Dated[],
): Promise<Evidence | undefined> {
  const ending = listing.filter((file) => file.maxTxid === txid);
  // Two in one level are the work of two primaries at once, and neither replaces the other.
  if (ending.length < 2 || byLevel(ending).length < ending.length) return undefined;
  const [older, ...later] = (await dated(opener, ending)).sort((a, b) => a.time - b.time);
  for (const newer of later) {
    const isExpected = isSnapshot(newer) && !suspects.some(({ file }) => file === newer.file);
    if (!older || newer.time === older.time || isExpected) continue;
    const pair = byWidth(older.file, newer.file);
    const sameLevel = listing.filter((file) => file.level === pair[1].level);
    if (await compareEnds(opener, pair, sameLevel)) return { older, newer };
  }
  return undefined;
}

/** Litestream trims level 0 from its start and keeps its newest file, so in one history it never stops short. */
async function level0BreaksOff(
  opener: FileOpener,
  [files = [], ...higher]: readonly (readonly ListedFile[])[],
): Promise<Evidence | undefined> {
  const [first] = files;
  const last = files.find((file, index) => files[index + 1]?.minTxid !== file.maxTxid + 1n);
  if (first?.level !== 0 || !last || (first.minTxid > 1n && last !== files.at(-1))) return undefined;
  const passing = higher.flatMap((others) => others.find((file) => file.maxTxid > last.maxTxid) ?? []);
  const [[newer, end], others] = await Promise.all([dated(opener, [first, last]), dated(opener, passing)]);
  const older = newer && end && others.find(({ time }) => time < Math.min(newer.time, end.time));
  return older && { older, newer };
}

function divide(all: readonly Dated[], { older, newer }: Evidence): SecondHistory {
  // Compaction comes after its input, so an input that is dated first was written under a clock that went back.
  const isUndatable = older.file.level < newer.file.level && !isSnapshot(newer) && older.file.level === 0;
  const since = all
    .filter((each) => !isSnapshot(each) && each.file.maxTxid <= older.file.maxTxid && each.time > older.time)
    .reduce((earliest, { time }) => Math.min(earliest, time), newer.time);
  const earlier = new Set(
    all.filter(({ file, time }) => (isUndatable ? file.level > 0 : time < since)).map(({ file }) => file),
  );
  const [one, other] = [older, newer].map(({ file, time }) => `${file.key} of ${formatTime(time)}`);
  return {
    files: [older.file, newer.file],
    message: `the replica holds two histories: ${one} belongs to one, and ${other} to another`,
    unsound: [
      ...compactedFrom(
        all.map(({ file }) => file),
        (file) => earlier.has(file),
      ),
    ],
    since: isUndatable ? undefined : since,
  };
}

/** Litestream goes on compacting an earlier history's files, and merges them with the later one's. */
export function compactedFrom(
  listing: readonly ListedFile[],
  isEarlier: (file: ListedFile) => boolean,
): Set<ListedFile> {
  const found = new Set(listing.filter(isEarlier));
  for (let level = 1; level < SNAPSHOT_LEVEL; level++) {
    const inputs = [...found].filter((file) => file.level === level - 1);
    for (const file of listing.filter((each) => each.level === level && !found.has(each))) {
      if (inputs.some((input) => file.minTxid <= input.minTxid && input.maxTxid <= file.maxTxid))
        found.add(file);
    }
  }
  return found;
}

/** A file that is gone, damaged or archived is no witness. That is reported if the file is needed. */
async function dated(opener: FileOpener, files: readonly ListedFile[]): Promise<Dated[]> {
  const found = await mapConcurrently(files, HEADERS_AT_ONCE, async (file) => {
    try {
      return [{ file, time: (await opener.header(file)).time }];
    } catch (error) {
      if (hasCode(error, 'STORE_UNAVAILABLE', 'ABORTED', 'TIMEOUT', 'CLOSED')) throw error;
      return [];
    }
  });
  return found.flat();
}

// Every kind of contradiction between a replica's files, for `verify`.
import { mapConcurrently } from '../../base/async.js';
import { unlessDamaged } from '../../formats/ltx/errors.js';
import { type ListedFile, SNAPSHOT_LEVEL } from '../../formats/ltx/listing.js';
import { plan } from '../../formats/ltx/plan.js';
import type { Conflict, ConflictExtent } from '../../formats/ltx/scan/planner.js';
import type { FileOpener } from '../files/file-opener.js';
import { byWidth, compareEnds, pagesOf } from './compare.js';
import { findLostWrite } from './lost-write.js';
import { findSecondHistory } from './second-history.js';
import { changesWal, describeWalChange, isAheadInWal } from './wal.js';

const PAIRS_AT_ONCE = 8;
const HEADERS_AT_ONCE = 64;
/** Past this many, more names help nobody. */
const MOST_PAIRS = 64;

type Pair = [wide: ListedFile, narrow: ListedFile];

/** The files that contradict one another: a second history, two primaries, or a snapshot that disagrees. */
export async function findConflicts(
  opener: FileOpener,
  listing: readonly ListedFile[],
  { upTo, all = false, quick = false }: ConflictExtent = {},
): Promise<Conflict[]> {
  const needed = plan(listing, 0n, upTo).files;
  const second = await findSecondHistory(opener, listing);
  if (second) {
    const earlier = new Set(second.unsound);
    const [base] = needed;
    const isOwnSnapshot = base?.level === SNAPSHOT_LEVEL && !earlier.has(base);
    const isWhollyEarlier =
      upTo !== undefined && upTo < plan(listing).reach && needed.every((file) => earlier.has(file));
    if (all || !(isWhollyEarlier || (isOwnSnapshot && !needed.some((file) => earlier.has(file)))))
      return [second];
    listing = listing.filter((file) => earlier.has(file) === isWhollyEarlier);
  }

  const inPlan = new Set(needed);
  const isAtStake = (file: ListedFile) => all || inPlan.has(file);
  const pairs = pairsOf(listing).filter((pair) => pair.some(isAtStake));
  const headerOf = (file?: ListedFile) => file && unlessDamaged(opener.header(file));
  const suspicious = await mapConcurrently(pairs, HEADERS_AT_ONCE, async (pair) => {
    const snapshot = pair.find((file) => file.level === SNAPSHOT_LEVEL);
    const [a, b] = await Promise.all((snapshot ? [snapshot, needed.at(-1)] : pair).map(headerOf));
    // A transaction that was synced after a snapshot makes up for all that the snapshot was ahead.
    if (snapshot) return !quick && (all || (snapshot === needed[0] && (b?.time ?? 0) <= (a?.time ?? 0)));
    return pair[0].level === pair[1].level || a?.time !== b?.time || a?.commit !== b?.commit;
  });
  const examined = pairs.filter((_, index) => suspicious[index]);
  const level0 = listing.filter((file) => file.level === 0 && isAtStake(file));
  const lost: Conflict[] = [];
  for (const snapshot of listing.filter((file) => all && !quick && file.level === SNAPSHOT_LEVEL)) {
    const found = await unlessDamaged(findLostWrite(opener, listing, snapshot));
    if (typeof found === 'object') lost.push(found);
  }
  const unexplained = examined.filter(
    (pair) => !lost.some(({ files }) => pair.includes(files[0] as ListedFile)),
  );
  return [
    ...lost,
    ...(await Promise.all([examine(opener, listing, unexplained), walChanges(opener, level0)])).flat(),
  ];
}

/** The first level-0 file that does not continue the one before it. */
async function walChanges(opener: FileOpener, files: readonly ListedFile[]): Promise<Conflict[]> {
  const headers = await mapConcurrently(files, HEADERS_AT_ONCE, (file) => unlessDamaged(opener.header(file)));
  for (const [index, file] of files.entries()) {
    const [before, earlier, later] = [files[index - 1], headers[index - 1], headers[index]];
    if (!before || !earlier || !later || !changesWal(earlier, later)) continue;
    if ((await opener.openAll([file])).opened[0]?.isWhole) continue;
    return [{ files: [file, before], unsound: [file], message: describeWalChange(before.key, file.key) }];
  }
  return [];
}

/** Among the newest `most` pairs of files in one level that end at one TXID, those that disagree. */
export function findTies(
  opener: FileOpener,
  listing: readonly ListedFile[],
  most: number,
): Promise<Conflict[]> {
  const ties = pairsOf(listing).filter(([a, b]) => a.level === b.level);
  return examine(opener, listing, ties.slice(-most));
}

/** Of the files that end at each TXID: each with the next narrower, and those of one level with each other. */
function pairsOf(listing: readonly ListedFile[]): Pair[] {
  const ending = new Map<bigint, ListedFile[]>();
  for (const file of listing) ending.set(file.maxTxid, [...(ending.get(file.maxTxid) ?? []), file]);
  return [...ending.values()].flatMap((files) =>
    files
      .sort((a, b) => (byWidth(a, b)[0] === a ? -1 : 1))
      .flatMap((wide, index) =>
        files
          .slice(index + 1)
          .filter((narrow, place) => place === 0 || narrow.level === wide.level)
          .map((narrow): Pair => [wide, narrow]),
      ),
  );
}

async function examine(
  opener: FileOpener,
  listing: readonly ListedFile[],
  pairs: Pair[],
): Promise<Conflict[]> {
  const found = await mapConcurrently(pairs.slice(-MOST_PAIRS), PAIRS_AT_ONCE, async (pair) => {
    if (pair.some((file) => file.level === SNAPSHOT_LEVEL))
      return (await unlessDamaged(examineSnapshot(opener, listing, pair))) ?? [];
    const conflict = await unlessDamaged(compareEnds(opener, pair, listing));
    return conflict ? { ...conflict, message: `${conflict.message}; have two primaries written here?` } : [];
  });
  return found.flat();
}

/** A snapshot that is ahead shows it in the pages of the transactions that follow. */
async function examineSnapshot(opener: FileOpener, listing: readonly ListedFile[], pair: Pair) {
  const [snapshot, other] = pair[0].level === SNAPSHOT_LEVEL ? pair : [pair[1], pair[0]];
  const txid = snapshot.maxTxid;
  const others = listing.filter((file) => file.level !== SNAPSHOT_LEVEL || file.maxTxid < txid);
  const last = others.find((file) => file.level === 0 && file.maxTxid === txid);
  const following = others.filter((file) => file.minTxid === txid + 1n).sort((a, b) => a.level - b.level);
  const [header, lastHeader, { opened }] = await Promise.all([
    opener.header(snapshot),
    last && opener.header(last),
    opener.openAll(following.slice(0, 1)),
  ]);
  const isAhead = isAheadInWal(header, lastHeader);
  if (isAhead === false) return undefined;
  const conflict = await compareEnds(opener, [snapshot, other], others, opened.flatMap(pagesOf));
  const why = 'the snapshot holds other rows than the transactions up to its TXID give';
  if (conflict) return { ...conflict, unsound: [snapshot], message: `${conflict.message}: ${why}` };
  if (!isAhead || !last) return undefined;
  const message = `${snapshot.key} holds transactions that came after ${last.key}, which ends at the same TXID`;
  return { files: [snapshot, last], unsound: [snapshot], message };
}

// Whether two sets of files that end at one TXID hold the same database.
import { mapConcurrently } from '../../base/async.js';
import { formatTxid } from '../../base/txid.js';
import { inFile } from '../../formats/ltx/errors.js';
import { decodeFrame } from '../../formats/ltx/frame.js';
import type { ListedFile } from '../../formats/ltx/listing.js';
import { plan } from '../../formats/ltx/plan.js';
import type { Conflict } from '../../formats/ltx/scan/planner.js';
import type { FileOpener } from '../files/file-opener.js';
import type { LtxFile } from '../files/ltx-file.js';
import { planRanges } from '../pages/ranges.js';
import { Layout } from '../view.js';

const MOST_PAGES = 1024;
const MOST_FILES = 80;
const READS_AT_ONCE = 32;
const MOST_WASTE = 2 ** 20;

/** Those of `pages` that the files hold, straight from the store: the cache must not mistake one file's for another's. */
export async function readPages(
  layout: Pick<Layout, 'fileOf'>,
  pages: readonly number[],
): Promise<Map<number, Uint8Array>> {
  const files = new Set(pages.flatMap((page) => layout.fileOf(page) ?? []));
  const requests = await Promise.all(
    [...files].map(async (file) => {
      const own = pages.filter((page) => layout.fileOf(page) === file);
      const spans = await Promise.all(own.map((page) => file.span(page)));
      return planRanges(
        spans.filter((span) => span !== undefined),
        file.source.link,
        MOST_WASTE,
      ).map((range) => ({ file, ...range }));
    }),
  );
  const found = new Map<number, Uint8Array>();
  await mapConcurrently(requests.flat(), READS_AT_ONCE, async ({ file, offset, length, spans }) => {
    const bytes = await file.source.read(file.object, { offset, length });
    for (const span of spans) {
      const frame = bytes.subarray(span.offset - offset, span.offset - offset + span.size);
      found.set(
        span.page,
        inFile(file.name, () => decodeFrame(frame, span.page, file.header.pageSize)),
      );
    }
  });
  return found;
}

export function areEqual(a: Uint8Array | undefined, b: Uint8Array | undefined): boolean {
  if (!a || !b || a.length !== b.length) return a === b;
  for (let at = 0; at < a.length; at++) if (a[at] !== b[at]) return false;
  return true;
}

/** The first of `pages` that both sides hold, and on which they differ. */
export async function firstDifference(pages: readonly number[], ...sides: Pick<Layout, 'fileOf'>[]) {
  const shared = pages.filter((page) => sides.every((side) => side.fileOf(page)));
  const [a, b] = await Promise.all(sides.map((side) => readPages(side, shared)));
  return shared.find((page) => a?.has(page) && b?.has(page) && !areEqual(a.get(page), b.get(page)));
}

/** The pages of a file, or the first of them if it holds the whole database. */
export function pagesOf(file: LtxFile): number[] {
  if (!file.isWhole) return [...file.pages.subarray(0, MOST_PAGES)];
  return Array.from({ length: Math.min(file.header.commit, MOST_PAGES) }, (_, index) => index + 1);
}

/** `last`, after those of `listing` that lead up to it, as far back as TXID `since` if they go that far. */
function leadingTo(listing: readonly ListedFile[], last: ListedFile, since: bigint): ListedFile[] {
  const chain = [last];
  for (let first = last; first.minTxid > since && chain.length < MOST_FILES; chain.unshift(first)) {
    const end = first.minTxid - 1n;
    const [widest] = plan(
      listing.filter((file) => file.maxTxid === end),
      end - 1n,
    ).files;
    if (!widest) break;
    first = widest;
  }
  return chain;
}

/**
 * Compares `wide` with `narrow`, which ends at the same TXID, and with the files among `others` that lead up to
 * `narrow`. It reads up to `MOST_PAGES` pages of each side: `suspects` first, then the most recently written.
 */
export async function compareEnds(
  opener: FileOpener,
  [wide, narrow]: readonly [ListedFile, ListedFile],
  others: readonly ListedFile[],
  suspects: readonly number[] = [],
): Promise<Conflict | undefined> {
  const { opened, damaged } = await opener.openAll([wide, ...leadingTo(others, narrow, wide.minTxid)]);
  const [ours, ...chain] = opened;
  const last = chain.at(-1);
  if (damaged.length > 0 || !ours || !last) return undefined;
  const conflict = (subject: string, { object }: LtxFile): Conflict => ({
    files: [wide, object],
    unsound: [wide, narrow],
    message: `${wide.key} and ${object.key} disagree on ${subject} at TXID ${formatTxid(wide.maxTxid)}`,
  });
  const { commit, pageSize } = ours.header;
  if (commit !== last.header.commit || pageSize !== last.header.pageSize)
    return conflict("the database's size", last);

  const [here, there] = [new Layout([ours]), new Layout(chain)];
  const written = [...suspects, ...chain.toReversed().flatMap(pagesOf)];
  const pages = [...new Set(written)].filter((page) => page <= commit && there.fileOf(page));
  // Compaction keeps every page of its inputs.
  const lacking = pages.find(
    (page) => !here.fileOf(page) && (there.fileOf(page) as LtxFile).header.minTxid >= wide.minTxid,
  );
  const shared = pages.filter((page) => here.fileOf(page)).slice(0, MOST_PAGES);
  const page = lacking ?? (await firstDifference(shared, here, there));
  return page ? conflict(`page ${page}`, there.fileOf(page) as LtxFile) : undefined;
}

/** The two files, the one that spans more TXIDs first. */
export function byWidth(a: ListedFile, b: ListedFile): [ListedFile, ListedFile] {
  return a.minTxid < b.minTxid || (a.minTxid === b.minTxid && a.level > b.level) ? [a, b] : [b, a];
}

import type { Span } from '../../formats/ltx/page-index.js';

/** One request, and the frames that it is for. With none named, it is for all that it holds. */
export interface Range {
  readonly offset: number;
  length: number;
  readonly spans: Span[];
}

const KIB = 1024;
/** What one more request costs, among many that run side by side, in bytes that could be read instead. */
export const REQUEST_COST = 64 * KIB;
/** A few requests cost no more time than one, so gaps are bridged only as they multiply. */
const GAPS = [
  { gap: 0, fineUpTo: 4 },
  { gap: 4 * KIB, fineUpTo: 24 },
  { gap: 32 * KIB, fineUpTo: 512, inRounds: 96 },
  { gap: REQUEST_COST, fineUpTo: Number.POSITIVE_INFINITY },
];

function merge(sorted: readonly Span[], gap: number, longest: number): Range[] {
  const ranges: Range[] = [];
  let range: Range | undefined;
  for (const span of sorted) {
    const end = span.offset + span.size;
    if (!range || span.offset - (range.offset + range.length) > gap || end - range.offset > longest) {
      range = { offset: span.offset, length: 0, spans: [] };
      ranges.push(range);
    }
    range.length = end - range.offset;
    range.spans.push(span);
  }
  return ranges;
}

/**
 * The requests that fetch `spans`, which are distinct frames of one file, most wanted first. They bridge
 * gaps of at most `mostWaste` bytes in all, and sooner for a round, of which a statement waits for every request.
 */
export function planRanges(spans: readonly Span[], mostWaste: number, isRound = false): Range[] {
  const sorted = spans.toSorted((a, b) => a.offset - b.offset);
  const wanted = spans.reduce((sum, span) => sum + span.size, 0);
  const longest = Math.min(1024 * KIB, Math.max(256 * KIB, wanted / 4));
  let ranges: Range[] = [];
  for (const { gap, fineUpTo, inRounds = fineUpTo } of GAPS) {
    const merged = merge(sorted, gap, longest);
    if (merged.reduce((sum, range) => sum + range.length, 0) - wanted > mostWaste) break;
    ranges = merged;
    if (ranges.length <= (isRound ? inRounds : fineUpTo)) break;
  }
  const descending = (spans[0]?.offset ?? 0) > (spans.at(-1)?.offset ?? 0);
  return descending ? ranges.reverse() : ranges;
}

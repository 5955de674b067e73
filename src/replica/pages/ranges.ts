import type { Prices } from '../../store/link.js';

export interface Stretch {
  readonly offset: number;
  readonly size: number;
}

/** One request, and the stretches that it is for. With none named, it is for all that it holds. */
export interface Range<Part = Stretch> {
  readonly offset: number;
  length: number;
  readonly spans: Part[];
}

const KIB = 1024;

/** A long request is split: its parts come side by side, and none holds up the line for long. */
export function longestRequest({ bytesPerTrip }: Prices, total: number): number {
  return Math.floor(
    Math.min(1024 * KIB, Math.max(256 * KIB, total / 4), Math.max(64 * KIB, bytesPerTrip / 2)),
  );
}

/**
 * The cheapest requests that fetch `spans` of one file, in the order in which they are wanted. A gap is bridged if its
 * bytes cost less than the request that this saves: the narrowest first, up to `mostWaste` bytes in all.
 */
export function planRanges<Part extends Stretch>(
  spans: readonly Part[],
  prices: Prices,
  mostWaste: number,
): Range<Part>[] {
  const sorted = spans
    .map((span, rank) => ({ span, rank, gap: 0 }))
    .sort((a, b) => a.span.offset - b.span.offset);
  let [end, total] = [Number.NEGATIVE_INFINITY, 0];
  for (const entry of sorted) {
    entry.gap = Math.max(0, entry.span.offset - end);
    end = Math.max(end, entry.span.offset + entry.span.size);
    total += entry.span.size;
  }
  let left = mostWaste;
  for (const entry of sorted
    .filter(({ gap }) => gap < prices.bytesPerRequest)
    .sort((a, b) => a.gap - b.gap)) {
    left -= entry.gap;
    if (left >= 0) entry.gap = 0;
  }

  const longest = longestRequest(prices, total);
  const ranges: (Range<Part> & { rank: number })[] = [];
  for (const { span, rank, gap } of sorted) {
    let range = ranges.at(-1);
    if (!range || gap > 0 || span.offset + span.size - range.offset > longest) {
      range = { offset: span.offset, length: 0, spans: [], rank };
      ranges.push(range);
    }
    range.length = Math.max(range.length, span.offset + span.size - range.offset);
    range.rank = Math.min(range.rank, rank);
    range.spans.push(span);
  }
  return ranges.sort((a, b) => a.rank - b.rank);
}

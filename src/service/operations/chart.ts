// Sums a listing up as spans of time: each level's files, the gaps, and the volume of writes.
import { formatTime, parseTxid } from '../../base/point.js';
import { formatTxid } from '../../base/txid.js';
import { totalSize } from '../../formats/format.js';
import { type ListedFile, SNAPSHOT_LEVEL } from '../../formats/ltx/listing.js';
import { compareTxids } from '../../formats/ltx/plan.js';
import { gapsOf } from '../../formats/ltx/steps.js';

const MOST_SPANS = 100;

interface Period {
  readonly since: string;
  readonly until: string;
}

/** One file, or a run of neighbours. */
interface Span extends Period {
  readonly minTxid: string;
  readonly maxTxid: string;
  readonly files: number;
  readonly bytes: number;
}

export interface Chart {
  readonly levels: { readonly level: number; readonly spans: Span[] }[];
  readonly gaps: (Period & { readonly from: string; readonly to: string })[];
  readonly writes: (Period & { readonly transactions: number; readonly bytes: number })[];
}

/** Never empty, and in TXID order. */
type Run = readonly ListedFile[];

const first = (run: Run) => run[0] as ListedFile;
const last = (run: Run) => run.at(-1) as ListedFile;

/** `steps` are the files that lead from each point to the next. `timesOf` leaves out what it cannot read. */
export async function chartOf(
  listing: readonly ListedFile[],
  steps: readonly ListedFile[],
  timesOf: (files: readonly ListedFile[]) => Promise<Map<ListedFile, number>>,
): Promise<Chart> {
  const sorted = listing.toSorted((a, b) => compareTxids(a.maxTxid, b.maxTxid));
  const levels = [...new Set(listing.map(({ level }) => level))]
    .sort()
    .map((level) => ({ level, runs: runsOf(sorted.filter((file) => file.level === level)) }));
  const periods = runsOf(steps.slice(1));
  const gaps = gapsOf(listing).slice(0, MOST_SPANS);
  const ends = [...levels.map(({ runs }) => runs), periods].flatMap((runs) => [
    ...runs.slice(0, 1).map(first),
    ...runs.map(last),
  ]);
  const times = await timesOf([...new Set([...ends, ...steps.slice(0, 1), ...gaps.map(({ next }) => next)])]);
  if (times.size === 0) return { levels: [], gaps: [], writes: [] };

  const known = [...times].sort(([a], [b]) => compareTxids(a.maxTxid, b.maxTxid) || b.level - a.level);
  const timeAt = (txid: bigint) => (known.findLast(([file]) => file.maxTxid <= txid) ?? known[0])?.[1] ?? 0;
  const period = (since: number, end: ListedFile): Period => {
    const until = times.get(end) ?? timeAt(end.maxTxid);
    // The primary's clock may have stepped back.
    return { since: formatTime(Math.min(since, until)), until: formatTime(until) };
  };
  const spanOf = (run: Run): Span => {
    const { level, minTxid, maxTxid } = first(run);
    const isSnapshot = level === SNAPSHOT_LEVEL;
    const since = isSnapshot ? (times.get(first(run)) ?? timeAt(maxTxid)) : timeAt(minTxid);
    return {
      minTxid: formatTxid(minTxid),
      maxTxid: formatTxid(last(run).maxTxid),
      ...period(isSnapshot && run.length === 1 ? Number.POSITIVE_INFINITY : since, last(run)),
      files: run.length,
      bytes: totalSize(run),
    };
  };
  return {
    levels: levels.map(({ level, runs }) => ({ level, spans: runs.map(spanOf) })),
    gaps: gaps.map(({ from, to, next }) => ({ from, to, ...period(timeAt(parseTxid(from)), next) })),
    writes: periods.map((run, i) => {
      const before = last(periods[i - 1] ?? steps.slice(0, 1));
      return {
        ...period(times.get(before) ?? timeAt(before.maxTxid), last(run)),
        transactions: Number(last(run).maxTxid - before.maxTxid),
        // A snapshot's size says nothing of what was written.
        bytes: totalSize(run.filter(({ level }) => level !== SNAPSHOT_LEVEL)),
      };
    }),
  };
}

/**
 * At most `MOST_SPANS` runs. They end at multiples of a power of two, so that they stay put as files come and go,
 * and their times need not be read again. A hole ends one too, unless there are too many.
 */
function runsOf(files: readonly ListedFile[]): Run[] {
  if (files.length <= MOST_SPANS) return files.map((file) => [file]);
  const afterHole = new Set(files.filter((file, i) => file.minTxid > (files[i - 1] ?? file).maxTxid + 1n));
  if (afterHole.size > MOST_SPANS / 2) afterHole.clear();
  for (let shift = 1n; ; shift++) {
    const runs: ListedFile[][] = [];
    for (const file of files) {
      const run = runs.at(-1);
      if (run && !afterHole.has(file) && last(run).maxTxid >> shift === file.maxTxid >> shift) run.push(file);
      else if (runs.push([file]) > MOST_SPANS) break;
    }
    if (runs.length <= MOST_SPANS) return runs;
  }
}

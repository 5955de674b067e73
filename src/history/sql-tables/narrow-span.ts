// TXIDs and times are text in SQL, and their order as text is their true order. So any text is a bound on them.
import { formatTime } from '../../base/point.js';
import { formatTxid } from '../../base/txid.js';
import type { ScanConstraint } from '../../engine/history-tables.js';
import type { Span } from '../span.js';

const END_OF_TXIDS = 2n ** 64n;
/** The year 10000, from which times are written in another way. */
const END_OF_TIME = 253_402_300_800_000n;

/** The part of `span` that can meet the constraints on the two columns at these positions. */
export async function narrowSpan(
  span: Span,
  constraints: readonly ScanConstraint[],
  columns: { readonly txid: number; readonly time: number },
): Promise<Span> {
  const on = (position: number) => constraints.filter(({ column }) => column === position);
  let [low, high] = boundsOf(on(columns.txid), formatTxid, END_OF_TXIDS);
  const [since, until] = boundsOf(on(columns.time), (time) => formatTime(Number(time)), END_OF_TIME);
  if (since > 0n || until < END_OF_TIME) {
    const at = (time: bigint) => ({ kind: 'time', time: Number(time) }) as const;
    const { points, start, stop } = await span.with({
      since: since > 0n ? at(since) : undefined,
      until: until < END_OF_TIME ? at(until) : undefined,
    });
    const [first, last] = [points[start]?.maxTxid ?? END_OF_TXIDS, points[stop - 1]?.maxTxid ?? 0n];
    [low, high] = [first > low ? first : low, last < high ? last : high];
  }
  if (low === 0n && high === END_OF_TXIDS) return span;
  return span.with({ since: { kind: 'txid', txid: low }, until: { kind: 'txid', txid: high } });
}

/** The least and the greatest number whose text can meet `constraints`. */
function boundsOf(
  constraints: readonly ScanConstraint[],
  textOf: (number: bigint) => string,
  end: bigint,
): [low: bigint, high: bigint] {
  let [low, high] = [0n, end];
  for (const { operator, values, collation } of constraints) {
    const texts = values.filter((value) => typeof value === 'string').sort();
    const [least = '', greatest = ''] = [texts[0], texts.at(-1)];
    if (collation !== 'BINARY' || operator === '!=' || texts.length < values.length) continue;
    if (!operator.startsWith('<'))
      low = first(low, end, (n) => (operator === '>' ? textOf(n) > least : textOf(n) >= least));
    if (!operator.startsWith('>'))
      high =
        first(
          0n,
          high + 1n,
          (n) => n === end || (operator === '<' ? textOf(n) >= greatest : textOf(n) > greatest),
        ) - 1n;
  }
  return [low, high];
}

/** The first number from `from` at which `holds` does, given that it goes on holding; else `end`. */
function first(from: bigint, end: bigint, holds: (number: bigint) => boolean): bigint {
  let [low, high] = [from, end];
  while (low < high) {
    const middle = (low + high) / 2n;
    if (holds(middle)) high = middle;
    else low = middle + 1n;
  }
  return low;
}

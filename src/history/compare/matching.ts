// Which row in one state is which in the other.
import { Text, type Value } from '../../sqlite/record.js';
import { hasHiddenRowid, type Table } from '../../sqlite/schema/model.js';
import { collationOf, compareValues, isIdentical, sameBytes } from '../../sqlite/stored-values.js';
import type { Encoding } from '../../sqlite/text.js';
import type { Mapping } from './mapping.js';
import type { Both, Pair } from './pairing.js';
import type { Rows, StoredRow } from './rows.js';

/** Of rows that wait for their match. Beyond it the keys are divided, and each share takes a pass of its own. */
const MOST_WAITING_BYTES = 128 * 2 ** 20;
const MOST_SORTED_BYTES = 4 * 2 ** 20;
const ROW_OVERHEAD = 400;
/** Each byte is a character of its own. */
const ONE_TO_ONE = new TextDecoder('latin1');

type Pairs = AsyncGenerator<Pair<StoredRow>, void>;
type Order = (old: StoredRow, next: StoredRow) => number;

/** The keys whose hash leaves `remainder` when divided by `divisor`. */
interface Share {
  divisor: number;
  readonly remainder: number;
  /** Its matches up to this step were given before it was split off. */
  readonly doneUpTo: number;
}

export interface MatchOptions {
  readonly tables: Both<Table>;
  readonly mapping: Mapping;
  readonly encoding: Encoding;
  /** Starts reading both, as often as it is called. */
  read(): Both<Rows>;
  readonly mostWaitingBytes?: number;
}

/** Every row that was read, with the one that has its key in the other state. The order is always the same. */
export async function* matchRows(options: MatchOptions): Pairs {
  const order = sharedOrder(options);
  if (order) return yield* merge(options.read(), order);
  const shares: Share[] = [{ divisor: 1, remainder: 0, doneUpTo: 0 }];
  // A row without a match is known to have none only at the end. Short runs are put back in order, for the reader.
  let [run, bytes] = [[] as Pair<StoredRow>[], 0];
  for (const share of shares) {
    for await (const pair of matchShare(options, share, shares)) {
      if (pair.old && pair.new && sameBytes(pair.old.payload, pair.new.payload)) {
        yield pair;
        continue;
      }
      run.push({ old: pair.old?.detached(), new: pair.new?.detached() });
      bytes += (pair.old?.payload.length ?? 0) + (pair.new?.payload.length ?? 0) + ROW_OVERHEAD;
      if (bytes < MOST_SORTED_BYTES) continue;
      yield* sorted(run, options);
      [run, bytes] = [[], 0];
    }
  }
  yield* sorted(run, options);
}

function sorted(pairs: Pair<StoredRow>[], { tables, mapping }: MatchOptions): Pair<StoredRow>[] {
  const placeOf = ({ old, new: next }: Pair<StoredRow>): Value[] =>
    tables.new.withoutRowid
      ? tables.new.key.map(
          ({ column }) => (next ? next.values[column] : old?.values[mapping.sources[column] ?? 0]) ?? null,
        )
      : [(next ?? old)?.rowid ?? 0n];
  const compare = (a: Value[], b: Value[]) =>
    a.reduce((order: number, value, i) => order || compareValues(value, b[i] ?? null), 0);
  return pairs
    .map((pair) => ({ pair, place: placeOf(pair) }))
    .sort((a, b) => compare(a.place, b.place))
    .map(({ pair }) => pair);
}

/** The order of the keys, if both trees keep their rows in it and we can reproduce it. */
function sharedOrder({ tables: { old, new: next }, mapping, encoding }: MatchOptions): Order | undefined {
  const isByRowid = (table: Table) =>
    !table.withoutRowid && (table.key.length === 0 || !hasHiddenRowid(table));
  if (isByRowid(old) && isByRowid(next)) return byRowid;
  const parts = next.key.map(({ column, collation, isDescending }, i) => {
    const was = old.key[i];
    const isAlike =
      was &&
      was.column === mapping.sources[column] &&
      was.collation === collation &&
      was.isDescending === isDescending;
    return {
      column,
      source: was?.column ?? 0,
      sign: isDescending ? -1 : 1,
      compare: isAlike ? collationOf(collation, encoding) : undefined,
    };
  });
  if (!old.withoutRowid || !next.withoutRowid || parts.some((part) => !part.compare)) return undefined;
  return (a, b) => {
    for (const { column, source, sign, compare } of parts) {
      const order = compareValues(a.values[source] ?? null, b.values[column] ?? null, compare);
      if (order !== 0) return order * sign;
    }
    // Keys that only a collation takes for equal are two rows, the old one first.
    return parts.every(({ column, source }) =>
      isIdentical(a.values[source] ?? null, b.values[column] ?? null),
    )
      ? 0
      : -1;
  };
}

const byRowid: Order = (a, b) => compareValues(a.rowid, b.rowid);

async function* merge(rows: Both<Rows>, order: Order): Pairs {
  let [{ value: was }, { value: is }] = await Promise.all([rows.old.next(), rows.new.next()]);
  while (was || is) {
    const first = was && is ? order(was, is) : was ? -1 : 1;
    const pair = { old: (first <= 0 && was) || undefined, new: (first >= 0 && is) || undefined };
    yield pair;
    if (pair.old) was = (await rows.old.next()).value;
    if (pair.new) is = (await rows.new.next()).value;
  }
}

/** A hash join. Rows mostly keep their order, even through a rebuild, so few wait for long. */
async function* matchShare(options: MatchOptions, share: Share, shares: Share[]): Pairs {
  const { tables, mapping, mostWaitingBytes = MOST_WAITING_BYTES } = options;
  const newKey = tables.new.key.map((part) => part.column);
  const columns = { old: newKey.map((column) => mapping.sources[column] as number), new: newKey };
  const waiting = { old: new Map<string, StoredRow>(), new: new Map<string, StoredRow>() };
  const isOurs = (key: string) => share.divisor === 1 || hashOf(key) % share.divisor === share.remainder;
  let [step, bytes] = [0, 0];
  const forget = (rows: Map<string, StoredRow>, key: string, row: StoredRow) => {
    rows.delete(key);
    bytes -= row.payload.length + ROW_OVERHEAD;
  };

  for await (const pair of merge(options.read(), byRowid)) {
    step++;
    if (mapping.sameLayout && pair.old && pair.new && sameBytes(pair.old.payload, pair.new.payload)) {
      if (step > share.doneUpTo && (share.divisor === 1 || isOurs(keyOf(pair.old, columns.old)))) yield pair;
      continue;
    }
    for (const [which, other] of [
      ['old', 'new'],
      ['new', 'old'],
    ] as const) {
      const row = pair[which];
      const key = row ? keyOf(row, columns[which]) : '';
      if (!row || !isOurs(key)) continue;
      const match = waiting[other].get(key);
      if (match) {
        forget(waiting[other], key, match);
        if (step > share.doneUpTo)
          yield which === 'old' ? { old: row, new: match } : { old: match, new: row };
      } else {
        waiting[which].set(key, row.detached());
        bytes += row.payload.length + ROW_OVERHEAD;
      }
    }
    if (bytes <= mostWaitingBytes || waiting.old.size + waiting.new.size < 16) continue;
    const { divisor, remainder, doneUpTo } = share;
    shares.push({ divisor: 2 * divisor, remainder: remainder + divisor, doneUpTo: Math.max(step, doneUpTo) });
    share.divisor *= 2;
    for (const rows of [waiting.old, waiting.new])
      for (const [key, row] of rows) if (!isOurs(key)) forget(rows, key, row);
  }
  for (const row of waiting.old.values()) yield { old: row, new: undefined };
  for (const row of waiting.new.values()) yield { old: undefined, new: row };
}

/** Equal for identical keys. Any number of rows may have NULL in theirs, so the rowid tells those apart. */
function keyOf(row: StoredRow, columns: readonly number[]): string {
  const values = columns.map((column) => row.values[column] ?? null);
  return values.map(fingerprint).join() + (values.includes(null) ? row.rowid : '');
}

/** Equal for identical values, and for no others, also when several are joined. */
export function fingerprint(value: Value): string {
  if (value === null || typeof value !== 'object')
    return `${typeof value}${Object.is(value, -0) ? '-0' : value}`;
  const bytes = value instanceof Text ? value.bytes : value;
  return `${value instanceof Text ? 't' : 'x'}${bytes.length}:${ONE_TO_ONE.decode(bytes)}`;
}

/** FNV-1a, with its high bits folded into the low ones that divide the keys. */
function hashOf(key: string): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < key.length; i++) hash = Math.imul(hash ^ key.charCodeAt(i), 0x01000193);
  return (hash ^ (hash >>> 16)) >>> 0;
}

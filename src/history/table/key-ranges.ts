// From constraints on columns to ranges of a table's key, which hold every row that meets them, and maybe others.
import { foldName } from '../../sqlite/quoting.js';
import { Text, type Value } from '../../sqlite/record.js';
import { type Affinity, freeRowidName, type KeyPart, type Table } from '../../sqlite/schema/model.js';
import { collationOf } from '../../sqlite/stored-values.js';
import { type Encoding, encodeText } from '../../sqlite/text.js';
import type { SqlValue } from '../../sqlite/values.js';
import { type Bound, exactly, type KeyRange } from '../compare/look-up.js';

const MOST_RANGES = 1000;
const ROWID: KeyPart = { column: -1, collation: 'binary', isDescending: false };
/** Blobs come after text, and the empty one first. */
const ANY_TEXT: Bound = { low: new Text(new Uint8Array(0)), high: new Uint8Array(0) };
const NUMBER = /^\s*[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?\s*$/i;

export interface Constraint {
  readonly column: string;
  readonly operator: '=' | '<' | '<=' | '>' | '>=';
  /** With `=`, any of them. An INTEGER is a bigint. */
  readonly values: readonly SqlValue[];
  /** In lower case. Default: the column's. */
  readonly collation?: string;
  /** That of the comparison. Default: the column's. */
  readonly affinity?: Affinity;
}

/** `positionOf` gives the place of a named column in `table`. */
export function keyRanges(
  table: Table,
  encoding: Encoding,
  constraints: readonly Constraint[],
  positionOf: (name: string) => number,
): KeyRange[] {
  const isRowid = (name: string) => foldName(name) === freeRowidName(table);
  let ranges: KeyRange[] = [[]];
  for (const part of table.key.length > 0 ? table.key : [ROWID]) {
    const { affinity = 'INTEGER', collation = 'binary', field = 'rowid' } = table.columns[part.column] ?? {};
    if (!collationOf(part.collation, encoding)) break;
    const usable = constraints.filter(
      (each) =>
        (isRowid(each.column)
          ? field === 'rowid'
          : part !== ROWID && positionOf(each.column) === part.column) &&
        (each.affinity ?? affinity) === affinity &&
        ['binary', part.collation].includes(each.collation ?? collation),
    );
    const [choices] = usable
      .filter(({ operator }) => operator === '=')
      .map(({ values }) => values.map((value) => equalTo(value, affinity, encoding)))
      .filter((bounds) => bounds.every(Boolean))
      .map((bounds) => bounds.flat() as Bound[]);
    const bounds = choices ?? [between(usable, affinity)];
    if (ranges.length * bounds.length > MOST_RANGES) break;
    // Past a part that is not one value, the next is in no order.
    const isOneValue = (range: KeyRange) => range.every(({ low, high }) => low !== undefined && low === high);
    ranges = ranges.flatMap((range) =>
      isOneValue(range) ? bounds.map((bound) => [...range, bound]) : [range],
    );
  }
  return ranges.map((range) => range.filter(({ low, high }) => low !== undefined || high !== undefined));
}

const isNumeric = (affinity: Affinity) => affinity !== 'TEXT' && affinity !== 'BLOB';

/** Where the stored values lie that SQLite may take for equal to `value`. Undefined if that is anywhere. */
function equalTo(value: SqlValue, affinity: Affinity, encoding: Encoding): Bound[] | undefined {
  if (typeof value === 'number' || typeof value === 'bigint')
    // Compared with a numeric column of another table, '042' is 42.
    return isNumeric(affinity) ? [exactly(value)] : [exactly(value), ANY_TEXT];
  if (typeof value !== 'string') return [exactly(value)];
  if (/[\ufffd\0]/.test(value)) return undefined;
  if (!isNumeric(affinity) || !NUMBER.test(value)) return [exactly(encodeText(value, encoding))];
  return /^-?\d{1,15}$/.test(value) ? [exactly(BigInt(value))] : undefined;
}

function between(constraints: readonly Constraint[], affinity: Affinity): Bound {
  const end = (direction: string): Value | undefined =>
    constraints
      .flatMap(({ operator, values }) =>
        operator.startsWith(direction) && isNumeric(affinity) ? values : [],
      )
      .find((value) => typeof value === 'number' || typeof value === 'bigint');
  return { low: end('>'), high: end('<') };
}

// Encodes one row group, as if it began a file. It runs in a worker.
import { isUtf8 } from 'node:buffer';
import { ByteWriter, ParquetWriter } from 'hyparquet-writer';
import { BLOB, INTEGER, NULL, PackedRows, REAL } from '../../sqlite/packed-rows.js';
import { type Field, KIND, type ParquetColumn, schemaOf, typeOf } from './columns.js';

const EXACT_IN_DOUBLE = 2n ** 53n;
/** The least and greatest value of each group stay in memory until the file ends, so long ones are not noted. */
const LONGEST_IN_STATISTICS = 100;
const FIELDS = new Map(Object.entries(KIND).map(([field, bit]) => [bit as number, field as Field]));

interface RowGroupJob {
  /** With the kinds of value that are known so far. */
  readonly columns: readonly ParquetColumn[];
  readonly blocks: Uint8Array[];
  /** The file must be begun again anyway, and only the kinds are of use. */
  readonly onlyKinds: boolean;
}

export function encodeRowGroup({ columns: known, blocks, onlyKinds }: RowGroupJob) {
  const rows = new PackedRows(Buffer.concat(blocks), known.length);
  const read = known.map((column, index) => readColumn(rows, index, column));
  const columns = read.map(({ column }) => column);
  if (onlyKinds) return { count: rows.count, columns };
  const writer = new ByteWriter();
  const parquet = new ParquetWriter({ writer, schema: schemaOf(columns) });
  const start = writer.offset;
  parquet.write({ columnData: read.map(sourceOf), rowGroupSize: rows.count });
  const [group] = parquet.row_groups;
  // A view would take its whole block along to the other thread.
  for (const { statistics = {} } of group?.columns.flatMap((chunk) => chunk.meta_data ?? []) ?? [])
    for (const bound of ['min_value', 'max_value'] as const)
      if (statistics[bound] instanceof Uint8Array) statistics[bound] = statistics[bound].slice();
  return {
    count: rows.count,
    columns,
    encoded: group && { group, start, bytes: writer.getBytes().slice(start) },
  };
}

function readColumn(rows: PackedRows, index: number, known: ParquetColumn) {
  const values = new Array<ReturnType<PackedRows['value']>>(rows.count);
  const kindOfEach = new Uint8Array(rows.count);
  let [kinds, longest] = [known.kinds, 0];
  for (let row = 0, position = index; row < rows.count; row++, position += rows.width) {
    const stored = rows.kind(position);
    const value = rows.value(position);
    values[row] = value;
    if (stored === NULL) continue;
    let kind: number = stored === REAL ? KIND.real : KIND.integer;
    if (value instanceof Uint8Array) {
      kind = stored === BLOB ? KIND.blob : isUtf8(value) ? KIND.text : KIND.invalid_text;
      longest = Math.max(longest, value.length);
    } else if (
      stored === INTEGER &&
      ((value as bigint) > EXACT_IN_DOUBLE || (value as bigint) < -EXACT_IN_DOUBLE)
    )
      kinds |= KIND.wideInteger;
    kindOfEach[row] = kind;
    kinds |= kind;
  }
  return { column: { ...known, kinds }, values, kindOfEach, longest };
}

function sourceOf({ column, values, kindOfEach, longest }: ReturnType<typeof readColumn>) {
  const type = typeOf(column);
  const asStruct = (value: unknown, row: number) =>
    value === null ? null : { [FIELDS.get(kindOfEach[row] as number) as Field]: value };
  const asDouble = (value: unknown) => (value === null ? null : Number(value));
  return {
    name: column.name,
    data: Array.isArray(type) ? values.map(asStruct) : type === 'real' ? values.map(asDouble) : values,
    // A dictionary would take -0.0 for 0.0.
    encoding: column.kinds & KIND.real ? ('PLAIN' as const) : undefined,
    statistics: longest <= LONGEST_IN_STATISTICS,
    offsetIndex: false,
  };
}

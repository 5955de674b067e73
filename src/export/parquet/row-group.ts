// Encodes one row group, with offsets from its own start. It runs in a worker.
//
// hyparquet-writer's own encoder takes an object for each value, which costs more than all the rest of an export. Packed
// values are already in Parquet's PLAIN encoding, so they are only gathered here, and the library writes what goes around.
import { isUtf8 } from 'node:buffer';
import { ByteWriter, type ParquetWriter } from 'hyparquet-writer';
import { writePageHeader } from 'hyparquet-writer/src/datapage.js';
import { writeRleBitPackedHybrid } from 'hyparquet-writer/src/encoding.js';
import { snappyCompressor } from 'hysnappy';
import { BLOB, INTEGER, PackedRows, REAL, TEXT } from '../../sqlite/packed-rows.js';
import { type Field, KIND, type ParquetColumn, TYPES, typeOf } from './columns.js';
import { PlainValues } from './plain-values.js';

type RowGroup = ParquetWriter['row_groups'][number];

interface RowGroupJob {
  /** With the kinds of value that are known so far. */
  readonly columns: readonly ParquetColumn[];
  readonly packed: Uint8Array;
  /** The file must be begun again anyway, and only the kinds are of use. */
  readonly onlyKinds: boolean;
}

interface RowGroupResult {
  readonly count: number;
  readonly columns: ParquetColumn[];
  readonly encoded?: { readonly group: RowGroup; readonly bytes: Uint8Array<ArrayBuffer> };
}

/** A column, or one field of a column that is a struct. */
interface Leaf {
  readonly path: string[];
  readonly field: Field;
  readonly index: number;
  /** Of each row's value. 0 for NULL. */
  readonly kinds: Uint8Array;
}

let compress: ReturnType<typeof snappyCompressor> | undefined;

export function encodeRowGroup({ columns: known, packed, onlyKinds }: RowGroupJob): RowGroupResult {
  const rows = new PackedRows(packed, known.length);
  const surveys = known.map((column, index) => survey(rows, index, column));
  const columns = surveys.map(({ column }) => column);
  if (onlyKinds) return { count: rows.count, columns };
  const leaves = surveys.flatMap(({ column, kinds }, index): Leaf[] => {
    const type = typeOf(column);
    if (typeof type === 'string') return [{ path: [column.name], field: type, index, kinds }];
    return type.map((field) => ({ path: [column.name, field], field, index, kinds }));
  });
  const writer = new ByteWriter();
  const chunks = leaves.map((leaf) => writeChunk(writer, rows, leaf));
  const size = chunks.reduce((sum, { meta_data }) => sum + (meta_data?.total_uncompressed_size ?? 0n), 0n);
  const group: RowGroup = { columns: chunks, num_rows: BigInt(rows.count), total_byte_size: size };
  return { count: rows.count, columns, encoded: { group, bytes: writer.getBytes().slice() } };
}

function survey(rows: PackedRows, index: number, known: ParquetColumn) {
  const kinds = new Uint8Array(rows.count);
  let all = known.kinds;
  for (let row = 0, position = index; row < rows.count; row++, position += rows.width) {
    const stored = rows.kind(position);
    let kind = 0;
    if (stored === INTEGER) {
      kind = KIND.integer;
      if (!Number.isSafeInteger(rows.number(position))) all |= KIND.wideInteger;
    } else if (stored === TEXT)
      kind =
        rows.isAscii(position) || isUtf8(rows.value(position) as Uint8Array) ? KIND.text : KIND.invalid_text;
    else kind = stored === REAL ? KIND.real : stored === BLOB ? KIND.blob : 0;
    kinds[row] = kind;
    all |= kind;
  }
  return { column: { ...known, kinds: all }, kinds };
}

/** As one page. A row's level is how much of the leaf's path is not NULL there. */
function writeChunk(
  writer: ByteWriter,
  rows: PackedRows,
  { path, field, index, kinds }: Leaf,
): RowGroup['columns'][number] {
  const depth = path.length;
  const levels = kinds.map((kind) => (kind === 0 ? 0 : depth === 1 || kind === KIND[field] ? depth : 1));
  const body = new ByteWriter();
  body.appendUint32(0);
  const levelBytes = writeRleBitPackedHybrid(body, levels, depth);
  body.view.setUint32(0, levelBytes, true);
  const values = new PlainValues(rows, field, body.getBytes());
  for (let row = 0; row < rows.count; row++) if (levels[row] === depth) values.add(row * rows.width + index);

  compress ??= snappyCompressor();
  const [page, start] = [compress(values.bytes), writer.offset];
  writePageHeader(writer, {
    type: 'DATA_PAGE',
    uncompressed_page_size: values.bytes.length,
    compressed_page_size: page.length,
    data_page_header: {
      num_values: rows.count,
      encoding: 'PLAIN',
      definition_level_encoding: 'RLE',
      repetition_level_encoding: 'RLE',
    },
  });
  const headerBytes = writer.offset - start;
  writer.appendBytes(page);
  return {
    file_offset: 0n,
    meta_data: {
      type: TYPES[field].type,
      encodings: ['PLAIN', 'RLE'],
      path_in_schema: path,
      codec: 'SNAPPY',
      num_values: BigInt(rows.count),
      total_uncompressed_size: BigInt(headerBytes + values.bytes.length),
      total_compressed_size: BigInt(headerBytes + page.length),
      data_page_offset: BigInt(start),
      statistics: { null_count: BigInt(rows.count - values.count), ...values.bounds() },
    },
  };
}

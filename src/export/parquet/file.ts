// Joins the row groups that workers encode into one Parquet file.
import { ByteWriter, ParquetWriter } from 'hyparquet-writer';
import type { OutputFile } from '../../restore/output-file.js';
import type { Query, Transfer } from '../transfer.js';
import { type ParquetColumn, schemaOf, signatureOf } from './columns.js';

interface Table {
  readonly name: string;
  readonly query: Query;
  readonly columns: readonly ParquetColumn[];
  /** For the file's own metadata. */
  readonly notes: Readonly<Record<string, string>>;
}

/**
 * A file has one type for each column. If a value comes late that does not fit it, the rest is read only to learn
 * what else comes, and the file is written again. Gives the columns with all the kinds of value that they hold.
 */
export async function writeParquet(
  transfer: Transfer,
  table: Table,
  file: OutputFile,
): Promise<{ rows: number; columns: readonly ParquetColumn[] }> {
  const kvMetadata = Object.entries(table.notes).map(([key, value]) => ({ key, value }));
  const ends = new ByteWriter();
  const parquet = new ParquetWriter({ writer: ends, schema: [], kvMetadata });
  const signatures = new Set<string>();
  const headerSize = ends.offset;
  let { columns } = table;
  let [rows, size] = [0, headerSize];
  const encode = (packed: Uint8Array) =>
    transfer.run('rowGroup', { columns, packed, onlyKinds: signatures.size > 1 });
  for await (const { count, columns: seen, encoded } of transfer.map(table.query, 2, encode)) {
    columns = columns.map((column, i) => ({ ...column, kinds: column.kinds | (seen[i]?.kinds ?? 0) }));
    signatures.add(signatureOf(seen)).add(signatureOf(columns));
    rows += count;
    transfer.onRows(table.name, count);
    if (!encoded) continue;
    for (const { meta_data: chunk } of encoded.group.columns)
      if (chunk) chunk.data_page_offset += BigInt(size);
    parquet.row_groups.push(encoded.group);
    await file.write([encoded.bytes], size);
    size += encoded.bytes.length;
  }
  if (signatures.size > 1) {
    transfer.onRows(table.name, -rows);
    await file.truncate(0);
    return writeParquet(transfer, { ...table, columns }, file);
  }
  parquet.schema = schemaOf(columns);
  parquet.num_rows = BigInt(rows);
  parquet.finish();
  await file.write([ends.getBytes().subarray(0, headerSize)], 0);
  await file.write([ends.getBytes().subarray(headerSize)], size);
  return { rows, columns };
}

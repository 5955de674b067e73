// Writes a file for each table: Parquet, CSV or NDJSON.
import { LitetapError } from '../base/errors.js';
import type { BackupPoint } from '../client/backup-options.js';
import { distinctNames } from '../output/json.js';
import type { OutputFile } from '../restore/output-file.js';
import { foldName } from '../sqlite/quoting.js';
import type { ExportedTable } from './api.js';
import type { Contents, Dataset } from './contents.js';
import { datasetsOf } from './datasets.js';
import type { Layout } from './layout.js';
import { writeText } from './text-file.js';
import type { Transfer } from './transfer.js';

interface Scope {
  readonly transfer: Transfer;
  readonly contents: Contents;
  readonly layout: Layout;
  /** Its name in a directory. */
  readonly database: string | undefined;
  readonly point: BackupPoint;
}

export async function writeTables(scope: Scope): Promise<ExportedTable[]> {
  const { contents, layout, database } = scope;
  const { destination } = layout;
  const datasets = await datasetsOf(contents);
  if (destination.onlyFile && datasets.length !== 1) {
    const advice = 'choose one with --table or --sql, or name a folder';
    throw new LitetapError(
      'INVALID_ARGUMENT',
      `${destination.onlyFile} holds one table, and there are ${datasets.length}; ${advice}`,
    );
  }
  const tables: ExportedTable[] = [];
  for (const dataset of datasets) {
    const file = layout.fileOf(dataset.name, database);
    const rows = await destination.write(file, (draft) => writeTable(scope, dataset, draft));
    tables.push({ name: dataset.name, rows, file });
  }
  return tables;
}

async function writeTable(scope: Scope, dataset: Dataset, file: OutputFile): Promise<number> {
  const { transfer, contents, layout, database, point } = scope;
  const { format } = layout.destination;
  // A reader adds the partition as a column, and would hide one of the same name.
  const added = database === undefined ? [] : ['database'];
  const names = distinctNames([...added, ...dataset.columns.map(({ name }) => name)], foldName).slice(
    added.length,
  );
  if (format === 'csv' || format === 'ndjson')
    return writeText(
      transfer,
      dataset,
      { format, columns: names, guard: contents.options.csvGuard !== false },
      file,
      contents.warnings,
    );
  const { writeParquet } = await import('./parquet/file.js');
  const declared = dataset.columns.map(({ type }, i) => ({ name: names[i] as string, type }));
  const notes = { 'litetap.time': point.time, ...(point.txid && { 'litetap.txid': point.txid }) };
  const table = { ...dataset, columns: layout.columnsOf(dataset.name, declared), notes };
  const { rows, columns } = await writeParquet(transfer, table, file);
  layout.noteWritten(dataset.name, database, columns);
  return rows;
}

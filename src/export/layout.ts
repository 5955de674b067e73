// What the databases of one export share, so that a table's files lie together and can be read as one.
import { foldName } from '../sqlite/quoting.js';
import type { Dataset } from './contents.js';
import type { Destination } from './destination.js';
import { FileNames, partitionOf } from './file-names.js';
import { type ParquetColumn, signatureOf } from './parquet/columns.js';

export class Layout {
  readonly #names = new FileNames();
  /** By table and column: the first declared type, and the kinds of value in any database. */
  readonly #columns = new Map<string, Omit<ParquetColumn, 'name'>>();
  readonly #written = new Map<
    string,
    { database: string | undefined; table: string; columns: readonly ParquetColumn[] }
  >();

  constructor(readonly destination: Destination) {}

  fileOf(table: string, database: string | undefined): string {
    const { onlyFile, format } = this.destination;
    const name = this.#names.of(table);
    return (
      onlyFile ??
      (database === undefined ? `${name}.${format}` : `${name}/${partitionOf(database)}/data.${format}`)
    );
  }

  /** With all that is known of them so far. */
  columnsOf(table: string, columns: Dataset['columns']): ParquetColumn[] {
    return columns.map(({ name, type }) => {
      const known = this.#columns.get(idOf(table, name)) ?? { type, kinds: 0 };
      this.#columns.set(idOf(table, name), known);
      return { name, ...known };
    });
  }

  noteWritten(table: string, database: string | undefined, columns: readonly ParquetColumn[]): void {
    for (const { name, type, kinds } of columns)
      this.#columns.set(idOf(table, name), {
        type,
        kinds: kinds | (this.#columns.get(idOf(table, name))?.kinds ?? 0),
      });
    this.#written.set(this.fileOf(table, database), { database, table, columns });
  }

  /** Those with a file whose types are narrower than another database's values call for. A reader would round to them. */
  databasesToRedo(): Set<string | undefined> {
    const files = [...this.#written.values()];
    const narrow = files.filter(
      ({ table, columns }) => signatureOf(columns) !== signatureOf(this.columnsOf(table, columns)),
    );
    return new Set(narrow.map(({ database }) => database));
  }
}

const idOf = (table: string, column: string) => JSON.stringify([table, foldName(column)]);

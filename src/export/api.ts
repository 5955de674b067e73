// What `exportDatabase` takes and gives. docs/export.md is its manual.
import type { Point, Role } from '../client/api.js';
import type { BackupOptions, BackupPoint } from '../client/backup-options.js';
import type { MapOptions, Selection } from '../directory/api.js';

export type ExportFormat = 'sqlite' | 'parquet' | 'csv' | 'ndjson';

export interface ExportOptions extends BackupOptions {
  /** Default: the latest. */
  readonly at?: Point;
  /** Default: what the output's name ends in, or else `parquet`. */
  readonly format?: ExportFormat;
  /** Only these tables, or views. */
  readonly tables?: readonly string[];
  /** One query in place of the tables. Its rows go by the name `results`. */
  readonly sql?: string;
  /** Only these rows, each as a table and a condition: `customers where id = 42`. */
  readonly rows?: string | readonly string[];
  /** With `rows`: also the rows that refer to those, however deep, and then the parents that all of these need. */
  readonly related?: boolean;
  /** With `related`: links that the schema does not declare, each as `orders.customer_id=customers.id`. */
  readonly links?: readonly string[];
  /** Only what this role may read. */
  readonly role?: Role;
  /** False leaves out the `'` before CSV text that a spreadsheet would run as a formula. */
  readonly csvGuard?: boolean;
  /** Replaces an earlier export. */
  readonly force?: boolean;
}

export interface ExportAllOptions extends ExportOptions, Selection, MapOptions {}

export interface ExportedTable {
  readonly name: string;
  readonly rows: number;
  /** From the output folder, with `/` between its parts. For an output that is one file, that file's name. */
  readonly file: string;
}

/** A folder's `manifest.json` holds the same. */
export interface ExportResult extends BackupPoint {
  readonly format: ExportFormat;
  /** The `from` at which `changes()` goes on from this export. Litestream 0.3 has none. */
  readonly resume: string | null;
  readonly tables: ExportedTable[];
  /** What had to be changed or left out. */
  readonly warnings: string[];
}

export interface ExportAllResult {
  readonly format: ExportFormat;
  readonly databases: ({ readonly database: string } & Omit<ExportResult, 'format'>)[];
}

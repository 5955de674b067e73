import {
  type ColumnMetadata,
  type DatabaseIntrospector,
  type DatabaseMetadata,
  type DatabaseMetadataOptions,
  type Kysely,
  type SchemaMetadata,
  sql,
  type TableMetadata,
} from 'kysely';
import { hasCode } from '../base/errors.js';

const BOOKKEEPING = /^(sqlite_|_litestream_(seq|lock)$)/;
const KYSELY_TABLES = /^kysely_migration(_lock)?$/;

interface ColumnRow {
  name: string;
  type: string;
  notnull: number;
  dflt_value: string | null;
  pk: number;
}

/**
 * Kysely's own introspector reads two snapshots, and fails altogether over one table that SQLite cannot open,
 * such as one of a module that it lacks.
 */
export class LitetapIntrospector implements DatabaseIntrospector {
  readonly #db: Kysely<unknown>;

  constructor(db: Kysely<unknown>) {
    this.#db = db;
  }

  async getSchemas(): Promise<SchemaMetadata[]> {
    return [];
  }

  getTables(options?: DatabaseMetadataOptions): Promise<TableMetadata[]> {
    const read = (db: Kysely<unknown>) => readTables(db, options?.withInternalKyselyTables ?? false);
    return this.#db.isTransaction ? read(this.#db) : this.#db.transaction().execute(read);
  }

  async getMetadata(options?: DatabaseMetadataOptions): Promise<DatabaseMetadata> {
    return { tables: await this.getTables(options) };
  }
}

async function readTables(db: Kysely<unknown>, withKyselyTables: boolean): Promise<TableMetadata[]> {
  const { rows } = await sql<{ name: string; type: string }>`
    select name, type from sqlite_schema where type in ('table', 'view') and litestream_visible(name)
    order by name`.execute(db);
  const tables: TableMetadata[] = [];
  for (const { name, type } of rows) {
    if (BOOKKEEPING.test(name) || (!withKyselyTables && KYSELY_TABLES.test(name))) continue;
    tables.push({ name, isView: type === 'view', columns: await readColumns(db, name) });
  }
  return tables;
}

async function readColumns(db: Kysely<unknown>, table: string): Promise<ColumnMetadata[]> {
  try {
    // Unlike table_info, this has generated columns. Hidden kind 1 is a virtual table's own.
    const { rows } = await sql<ColumnRow>`
      select * from pragma_table_xinfo(${table}, 'main') where hidden != 1 order by cid`.execute(db);
    // A primary key that is not the rowid has an index.
    const keyIndex = await sql`select 1 from pragma_index_list(${table}, 'main') where origin = 'pk'`.execute(
      db,
    );
    return rows.map((column) => ({
      name: column.name,
      dataType: column.type,
      isNullable: !column.notnull,
      isAutoIncrementing: column.pk > 0 && keyIndex.rows.length === 0,
      hasDefaultValue: column.dflt_value !== null,
    }));
  } catch (error) {
    if (hasCode(error, 'UNSUPPORTED', 'SQL_ERROR')) return [];
    throw error;
  }
}

import { hasCode } from '../../base/errors.js';
import type { Connection, Database } from '../../client/api.js';
import type { View } from '../../replica/view.js';
import { moduleOf } from '../../sqlite/definitions.js';
import { quoteName } from '../../sqlite/quoting.js';
import type { Fault } from '../api.js';

export interface Integrity {
  readonly faults: Fault[];
  readonly unchecked: string[];
}

interface TableRow {
  readonly name: string;
  readonly rootpage: number;
  readonly sql: string;
}

/** SQLite's `integrity_check`, on as much of the database as this build of SQLite understands. */
export async function checkIntegrity(
  db: Database,
  view: View,
  cacheBytes: number,
  fileOf: (page: number) => string | undefined,
): Promise<Integrity> {
  const found: Integrity = { faults: [], unchecked: [] };
  const complain = (message: string) =>
    found.faults.push({ kind: 'database', file: fileOf(pageNamedIn(message)) ?? null, message });
  if (view.pageCount === 0) {
    complain('the database has no pages: it was deleted');
    return found;
  }
  const connection = await db.connection();
  /** Gives the reason, if the check cannot be run. */
  const check = async (table?: string): Promise<string | undefined> => {
    const sql = `pragma integrity_check${table === undefined ? '' : `(${quoteName(table)})`}`;
    try {
      for await (const [text] of connection.iterate<[string]>(sql, undefined, {
        rowMode: 'array',
        timeout: 0,
      })) {
        for (const line of text.split('\n'))
          if (line !== 'ok' && !line.startsWith('*** in database')) complain(line);
      }
      return undefined;
    } catch (error) {
      if (!hasCode(error, 'SQL_ERROR', 'UNSUPPORTED')) throw error;
      return error.message;
    }
  };
  try {
    await connection.all(`pragma cache_size = -${Math.ceil(cacheBytes / 1024)}`);
    const tables = await connection.all<TableRow>(
      "select name, rootpage, sql from sqlite_schema where type = 'table'",
    );
    const foreign = await foreignTables(connection, tables);
    for (const { name, sql } of foreign) {
      const why = `this build of SQLite has no ${moduleOf(sql)} module; the tables that store it were checked`;
      found.unchecked.push(`the inner structure of virtual table ${quoteName(name)}: ${why}`);
    }
    // One collation or function that only the application has stops the whole check.
    if ((await check()) === undefined) return found;
    found.faults.length = 0;
    for (const { name } of [
      { name: 'sqlite_schema' },
      ...tables.filter((table) => !foreign.includes(table)),
    ]) {
      const reason = await check(name);
      if (reason) found.unchecked.push(`table ${quoteName(name)} and its indexes: ${reason}`);
    }
    found.unchecked.push('pages that no table uses, or that two do: the tables had to be checked one by one');
  } catch (error) {
    if (!hasCode(error, 'DATABASE_CORRUPT')) throw error;
    complain(error.message);
  } finally {
    await connection.close();
  }
  return found;
}

/** Virtual tables of modules that we lack, which `integrity_check` passes over in silence. */
async function foreignTables(connection: Connection, tables: TableRow[]): Promise<TableRow[]> {
  const modules = (await connection.all<{ name: string }>('pragma module_list')).map((row) => row.name);
  return tables.filter((table) => !table.rootpage && !modules.includes(moduleOf(table.sql)));
}

function pageNamedIn(message: string): number {
  return Number(/^(?:Tree \d+ page|Page) (\d+)/.exec(message)?.[1] ?? 0);
}

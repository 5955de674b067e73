// The database that is being written, as the caller's thread sees it.
import { hasCode, LitetapError } from '../../base/errors.js';
import type { Queryable } from '../../client/api.js';
import { quoteName, quoteText } from '../../sqlite/quoting.js';
import {
  type Column,
  freeRowidName,
  hasHiddenRowid,
  type SchemaObject,
  type Table,
} from '../../sqlite/schema/model.js';
import type { SqlValue } from '../../sqlite/values.js';
import type { Contents } from '../contents.js';
import type { Query, Transfer } from '../transfer.js';
import { INCOMING, type WriteJob } from './writer.js';

export class Draft {
  /** Of the rows in each table. */
  readonly counts = new Map<string, number>();
  readonly #transfer: Transfer;
  readonly #fd: number;
  /** They write to `sqlite_schema` itself, after which no connection's idea of the schema holds. */
  readonly #lastStatements: string[] = [];

  constructor(transfer: Transfer, fd: number) {
    this.#transfer = transfer;
    this.#fd = fd;
  }

  /** Gives the rows of the last statement. */
  async run(statements: readonly string[]): Promise<SqlValue[][]> {
    return (await this.#transfer.run('write', { fd: this.#fd, statements })).result;
  }

  async create({ type, name, sql }: SchemaObject): Promise<void> {
    await this.#write(`${type} ${quoteName(name)}`, { statements: [sql] });
  }

  /** Gives the object this definition in the end, without SQLite's acting on it. */
  define({ type, name, parent, sql }: SchemaObject, exists: boolean): void {
    const [isIt, text] = [`type = '${type}' and name = ${quoteText(name)}`, quoteText(sql)];
    this.#lastStatements.push(
      exists
        ? `update sqlite_schema set sql = ${text} where ${isIt}`
        : `insert into sqlite_schema values ('${type}', ${quoteText(name)}, ${quoteText(parent)}, 0, ${text})`,
    );
  }

  /** Those that the export takes. A hidden column is not even read. */
  async copyRows(contents: Contents, table: Table): Promise<void> {
    const hidden = table.columns.filter((column) => contents.hides(column));
    const columns = namesOf(table, hidden);
    const fillers = new Map(hidden.map((column) => [quoteName(column.name), fillerFor(table, column)]));
    if (contents.takes(table) === 'none') this.counts.set(table.name, 0);
    else await this.insert(table.name, columns, contents.select(table, columns), fillers);
  }

  /** Into one of the tables that are not counted: SQLite's own, or a module's. */
  async copyInternal(source: Queryable, table: string, columns: readonly string[], rest = ''): Promise<void> {
    await this.insert(table, columns, {
      source,
      sql: `select ${columns} from main.${quoteName(table)} ${rest}`,
    });
    this.counts.delete(table);
  }

  /** `query` gives a value for each of `columns`, and `fillers` has SQL for any others. */
  async insert(
    table: string,
    columns: readonly string[],
    query: Query,
    fillers = new Map<string, string>(),
  ): Promise<void> {
    const [names, values] = [
      [...columns, ...fillers.keys()],
      ['*', ...fillers.values()],
    ];
    const statements = [
      `insert or fail into ${quoteName(table)} (${names}) select ${values} from ${INCOMING}`,
    ];
    let rowsBefore = 0;
    const write = (packed: Uint8Array) =>
      this.#write(`table ${quoteName(table)}`, {
        statements,
        incoming: { packed, width: columns.length, rowsBefore },
      });
    for await (const { count } of this.#transfer.map(query, 1, write)) {
      rowsBefore += count;
      this.#transfer.onRows(table, count);
    }
    this.counts.set(table, rowsBefore);
  }

  async finish(): Promise<void> {
    await this.run(['pragma writable_schema = on', ...this.#lastStatements]);
  }

  async #write(what: string, job: Omit<WriteJob, 'fd'>) {
    try {
      return await this.#transfer.run('write', { fd: this.#fd, ...job });
    } catch (cause) {
      if (!hasCode(cause, 'SQL_ERROR')) throw cause;
      throw new LitetapError('SQL_ERROR', `cannot make ${what} in the copy: ${cause.message}`, { cause });
    }
  }
}

/** The columns to copy, with the rowid, which full-text indexes and the feed of changes go by. */
export function namesOf(table: Table, leftOut: readonly Column[] = []): string[] {
  const rowid = hasHiddenRowid(table) ? freeRowidName(table) : undefined;
  const columns = table.columns.filter((column) => !leftOut.includes(column));
  return [...(rowid ? [rowid] : []), ...columns.map(({ name }) => quoteName(name))];
}

/** What a hidden column holds. A number is negative so that it is no other table's key. */
function fillerFor(table: Table, column: Column): string {
  if (column.isNullable) return 'null';
  const isUnique = table.unique.has(table.columns.indexOf(column));
  const text = isUnique ? "'hidden-' || rowid" : "''";
  if (column.affinity === 'TEXT') return text;
  if (/blob/i.test(column.type)) return `cast(${text} as blob)`;
  return isUnique ? '-rowid' : '0';
}

// Which tables and rows an export takes, and the SQL that reads them.
import { hasCode, LitetapError } from '../base/errors.js';
import type { Connection, Queryable, SqlValue } from '../client/api.js';
import { parseRows } from '../history/table/selector.js';
import { forbidden } from '../sql/access/role.js';
import { quoteName } from '../sqlite/quoting.js';
import { linksOf, tablesOf } from '../sqlite/schema/links.js';
import {
  type Column,
  isVectorIndex,
  isVirtual,
  type SchemaObject,
  type Table,
} from '../sqlite/schema/model.js';
import { Schema, schemaObjectOf } from '../sqlite/schema/schema.js';
import type { Encoding } from '../sqlite/text.js';
import type { ExportOptions } from './api.js';
import { withRelated } from './chosen-rows.js';
import type { Query } from './transfer.js';

const QUERY_NAME = 'results';
const LITESTREAM_TABLE = /^_litestream_(seq|lock)$/;

/** Rows that become one file, or one table. */
export interface Dataset {
  readonly name: string;
  readonly query: Query;
  /** With their declared types, which are empty for a query's. */
  readonly columns: readonly { readonly name: string; readonly type: string }[];
}

export class Contents {
  /** Kept to the role, if there is one. */
  readonly connection: Connection;
  /** For what goes with a visible table, and no role may read: its counter, and how its module stores it. */
  readonly unrestricted: Queryable;
  readonly schema: Schema;
  readonly options: ExportOptions;
  readonly warnings: string[] = [];
  /** The tables and views that were named, or else every visible table that is not a virtual one's storage. */
  objects: readonly SchemaObject[] = [];
  /** Tables, views and columns. */
  readonly #hidden = new Set<SchemaObject['name'] | Column>();
  /** By name. Undefined if all rows are taken. Otherwise none is of a table that is not here. */
  #conditions: Map<string, string> | undefined;

  private constructor(
    connection: Connection,
    unrestricted: Queryable,
    schema: Schema,
    options: ExportOptions,
  ) {
    this.connection = connection;
    this.unrestricted = unrestricted;
    this.schema = schema;
    this.options = options;
  }

  static async of(
    connection: Connection,
    unrestricted: Queryable,
    options: ExportOptions,
  ): Promise<Contents> {
    const sql = 'select type, name, tbl_name, rootpage, sql from main.sqlite_schema';
    const rows = await connection.all<SqlValue[]>(sql, [], { rowMode: 'array' });
    const pragma = await connection.get<{ encoding: string }>('pragma encoding');
    const format = { encoding: pragma?.encoding.toLowerCase() as Encoding, schemaFormat: 4 };
    const schema = new Schema(
      rows.map((row) => schemaObjectOf(row, format.encoding)),
      format,
    );
    const contents = new Contents(connection, unrestricted, schema, options);
    if (options.role) await contents.#findHidden();
    if (options.rows !== undefined) await contents.#chooseRows(options.rows);
    contents.#chooseTables();
    return contents;
  }

  /** Whether the user named no tables. */
  get hasAllTables(): boolean {
    return this.options.tables === undefined && this.options.sql === undefined;
  }

  get isWhole(): boolean {
    return this.hasAllTables && !this.#conditions && this.#hidden.size === 0;
  }

  hides(what: SchemaObject | Column): boolean {
    return this.#hidden.has('sql' in what ? what.name : what);
  }

  takes({ name }: SchemaObject): 'all' | 'some' | 'none' {
    if (!this.#conditions) return 'all';
    return this.#conditions.has(name) ? 'some' : 'none';
  }

  /** The query for `columns`, which are SQL, of the rows that are taken. */
  select(object: SchemaObject, columns: readonly string[]): Query {
    // An index that holds every column would give the rows in another order.
    const all = object.type === 'table' && !isVirtual(object) ? 'not indexed' : '';
    const which = this.#conditions ? `where ${this.#conditions.get(object.name) ?? 0}` : all;
    return { source: this.connection, sql: `select ${columns} from main.${quoteName(object.name)} ${which}` };
  }

  /** With the columns of `select *`. */
  async datasetOf(object: SchemaObject): Promise<Dataset> {
    const dataset = await this.query(this.select(object, ['*']).sql, object.name);
    const declared = this.schema.table(object)?.allColumns;
    const typeOf = (name: string) => declared?.find((column) => column.name === name)?.type ?? '';
    return { ...dataset, columns: dataset.columns.map(({ name }) => ({ name, type: typeOf(name) })) };
  }

  async query(sql: string, name = QUERY_NAME): Promise<Dataset> {
    const { columns, readOnly } = await this.connection.describe(sql);
    if (columns.length === 0 || !readOnly)
      throw new LitetapError('INVALID_ARGUMENT', 'the SQL to export must be a query that gives rows');
    return {
      name,
      query: { source: this.connection, sql },
      columns: columns.map((column) => ({ name: column, type: '' })),
    };
  }

  async #findHidden(): Promise<void> {
    const { schema, connection } = this;
    const relations = schema.objects.filter(
      (each) => /^(table|view)$/.test(each.type) && !schema.ownerOf(each),
    );
    const all = relations.flatMap((object) => [
      { what: object.name as string | Column, names: [object.name] },
      ...(schema.table(object)?.allColumns ?? []).map((what) => ({ what, names: [object.name, what.name] })),
    ]);
    const sql = `select key from json_each(?) where not
      iif(value ->> 1 is null, litestream_visible(value ->> 0), litestream_visible(value ->> 0, value ->> 1))`;
    const hidden = await connection.all<{ key: number }>(sql, [
      JSON.stringify(all.map(({ names }) => names)),
    ]);
    const found = hidden.flatMap(({ key }) => all[key] ?? []);
    for (const { what } of found) this.#hidden.add(what);
    const listed = found.filter(
      ({ names: [table = '', column] }) => column === undefined || !this.#hidden.has(table),
    );
    if (listed.length > 0 && this.hasAllTables)
      this.warnings.push(`hidden from this role: ${listed.map(({ names }) => names.join('.')).join(', ')}`);
  }

  #chooseTables(): void {
    const { schema, options } = this;
    // It holds the vectors of every row, whichever of them are taken.
    const vectorStorage = tablesOf(schema).flatMap(({ indexes }) =>
      indexes.filter(isVectorIndex).map(({ name }) => `${name}_shadow`),
    );
    const isTaken = (object: SchemaObject) =>
      object.type === 'table' &&
      !(schema.ownerOf(object) || this.hides(object) || LITESTREAM_TABLE.test(object.name)) &&
      (this.isWhole || !vectorStorage.includes(object.name));
    this.objects = this.hasAllTables
      ? schema.objects.filter(isTaken)
      : [...new Set(options.tables?.map((name) => this.#find(name, ['table', 'view'])))];
  }

  async #chooseRows(rows: string | readonly string[]): Promise<void> {
    const { schema, connection, options } = this;
    const conditions = new Map<string, string>();
    for (const { text, table, condition } of parseRows(rows)) {
      const { name } = this.#find(table, ['table']);
      const sql = `select 1 from main.${quoteName(name)} where ${condition}`;
      const first = await connection.get(sql).catch((cause: unknown) => {
        if (!hasCode(cause, 'SQL_ERROR')) throw cause;
        throw new LitetapError(
          'SQL_ERROR',
          `cannot read the rows ${JSON.stringify(text)}: ${cause.message}`,
          { cause },
        );
      });
      if (!first) this.warnings.push(`${JSON.stringify(text)} matches no row`);
      conditions.set(name, conditions.has(name) ? `${conditions.get(name)} or ${condition}` : condition);
    }
    this.#conditions = conditions;
    if (!options.related) return;
    const named = [...conditions].flatMap(([name, condition]): [Table, string][] => {
      const table = schema.table(schema.find('table', name));
      return table ? [[table, condition]] : [];
    });
    const links = linksOf(schema, options.links).filter(({ child, parent }) =>
      [child, parent].every(({ table, columns }) => ![table, ...columns].some((what) => this.hides(what))),
    );
    for (const [{ name }, condition] of await withRelated(connection, new Map(named), links))
      conditions.set(name, condition);
  }

  #find(name: string, types: readonly SchemaObject['type'][]): SchemaObject {
    const object = types.map((type) => this.schema.find(type, name)).find(Boolean);
    const { role } = this.options;
    if (role && object && this.hides(object)) throw forbidden(role, `read the table ${object.name}`);
    if (object && !/^sqlite_/i.test(name)) return object;
    throw new LitetapError(
      'INVALID_ARGUMENT',
      `there is no ${types.join(' or ')} ${quoteName(name)} to export`,
    );
  }
}

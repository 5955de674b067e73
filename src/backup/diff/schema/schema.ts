import { hasCode } from '../../../base/errors.js';
import type { Connection } from '../../../client/api.js';
import { contentOption, moduleOf } from '../../../sqlite/definitions.js';
import { foldName, quoteName } from '../../../sqlite/quoting.js';
import type { Value } from '../../../sqlite/record.js';
import { type Encoding, encodeText } from '../compare/values.js';

const FULL_TEXT = /^fts[345]$/;
const FULL_TEXT_SHADOW = /^(data|idx|content|docsize|config|segments|segdir|stat)$/;

/** A row of `sqlite_schema`. */
export interface SchemaObject {
  readonly type: 'table' | 'index' | 'view' | 'trigger';
  readonly name: string;
  /** The table or view that it belongs to. */
  readonly parent: string;
  /** 0 for a virtual table. */
  readonly root: number;
  readonly sql: string;
}

export interface Column {
  readonly name: string;
  /** Its position in a stored record, or 'rowid' for an INTEGER PRIMARY KEY. */
  readonly field: number | 'rowid';
  readonly affinity: 'INTEGER' | 'TEXT' | 'BLOB' | 'REAL' | 'NUMERIC';
  readonly defaultSql: string | null;
}

export interface KeyPart {
  /** A position in `columns`. */
  readonly column: number;
  readonly collation: string;
  readonly isDescending: boolean;
}

/** A table whose rows can be read from its pages. */
export interface Table extends SchemaObject {
  /** Without the generated ones, which follow from the others and cannot be written. */
  readonly columns: readonly Column[];
  /** Of all its columns. */
  readonly names: readonly string[];
  /** How many fields a record has. One written before a column was added has fewer. */
  readonly fields: number;
  /** Empty without a PRIMARY KEY. */
  readonly key: readonly KeyPart[];
  readonly withoutRowid: boolean;
  /** The columns that a unique index depends on. */
  readonly unique: ReadonlySet<number>;
}

interface ColumnRow {
  readonly cid: number;
  readonly name: string;
  readonly type: string;
  readonly dflt_value: string | null;
  readonly pk: number;
  readonly hidden: number;
}
type IndexRow = { name: string; unique: number; origin: string; partial: number };
type IndexColumnRow = { cid: number; desc: number; coll: string; key: number };

const VIRTUAL_COLUMN = 2;
const ROWID = -1;

/** What SQLite makes of one state's schema. */
export class Schema {
  /** In the order of their creation, without SQLite's own tables and those that only store a full-text index. */
  readonly objects: SchemaObject[] = [];
  /** Full-text tables that index another table, by name, with that table's. */
  readonly externalIndexes = new Map<string, string>();
  readonly #connection: Connection;
  readonly #encoding: Encoding;
  readonly #all: readonly SchemaObject[];
  readonly #tables = new Map<SchemaObject, Table>();

  readonly #defaults = new Map<Column, Value>();
  #counters = new Map<string, bigint>();

  private constructor(connection: Connection, encoding: Encoding, all: SchemaObject[]) {
    this.#connection = connection;
    this.#encoding = encoding;
    this.#all = all;
  }

  static async read(connection: Connection, encoding: Encoding): Promise<Schema> {
    const all = await connection.all<SchemaObject>(
      `select type, name, tbl_name as parent, coalesce(rootpage, 0) as root, sql
       from main.sqlite_schema where sql is not null order by rowid`,
    );
    const schema = new Schema(connection, encoding, all);
    const hiding = new Set<SchemaObject | undefined>();
    for (const object of all.filter(isVirtual)) if (await schema.#learnFullText(object)) hiding.add(object);
    for (const object of all) {
      const owner = schema.ownerOf(object);
      const isHidden =
        hiding.has(owner) && FULL_TEXT_SHADOW.test(object.name.slice((owner?.name.length ?? 0) + 1));
      if (!isHidden && !/^sqlite_/i.test(object.name)) schema.objects.push(object);
    }
    for (const object of all)
      if (object.type === 'table' && object.root) schema.#tables.set(object, await schema.#describe(object));
    for (const { columns } of schema.#tables.values())
      for (const c of columns) schema.#defaults.set(c, await schema.#defaultOf(c));
    schema.#counters = await schema.#sequences();
    return schema;
  }

  /** Of every table that has pages, the schema's own among them. */
  get roots(): number[] {
    return [1, ...this.#all.filter(({ type, root }) => type === 'table' && root).map(({ root }) => root)];
  }

  find(type: SchemaObject['type'], name: string): SchemaObject | undefined {
    return this.#all.find((object) => object.type === type && foldName(object.name) === foldName(name));
  }

  /** The virtual table whose data `object` stores, going by its name. */
  ownerOf(object: SchemaObject): SchemaObject | undefined {
    if (object.type !== 'table' || !object.root) return undefined;
    return this.#all
      .filter((other) => isVirtual(other) && object.name.startsWith(`${other.name}_`))
      .sort((a, b) => b.name.length - a.name.length)[0];
  }

  /** Undefined for a virtual table that keeps no rows of its own in a form that we know. */
  async table(object: SchemaObject): Promise<Table | undefined> {
    return this.#tables.get(object);
  }

  /** What `column` holds in a row that was stored before it was added. SQLite is asked, by adding one like it. */
  async defaultOf(column: Column): Promise<Value> {
    return this.#defaults.get(column) ?? null;
  }

  async #defaultOf({ affinity, defaultSql }: Column): Promise<Value> {
    if (defaultSql === null) return null;
    const run = (sql: string) =>
      this.#connection.get<{ value: Value | string }>(sql, undefined, { integers: 'bigint' });
    for (const expression of [defaultSql, `(${defaultSql})`]) {
      await run('create temp table litetap_default as select 1 as one');
      try {
        await run(`alter table temp.litetap_default add column value ${affinity} default ${expression}`);
        const { value = null } = (await run('select value from temp.litetap_default')) ?? {};
        return typeof value === 'string' ? encodeText(value, this.#encoding) : value;
      } catch (error) {
        // One that is not constant cannot be added to a table with rows, so no row lacks it.
        if (!hasCode(error, 'SQL_ERROR')) throw error;
      } finally {
        await run('drop table temp.litetap_default');
      }
    }
    return null;
  }

  /** Sequence numbers by table. */
  async sequences() {
    return this.#counters;
  }

  async #sequences(): Promise<Map<string, bigint>> {
    if (!this.find('table', 'sqlite_sequence')) return new Map();
    const sql = 'select name, cast(seq as integer) from main.sqlite_sequence';
    return new Map(
      await this.#connection.all<[string, bigint]>(sql, undefined, { rowMode: 'array', integers: 'bigint' }),
    );
  }

  #pragma<T>(pragma: string, name: string): Promise<T[]> {
    return this.#connection.all<T>(`pragma main.${pragma}(${quoteName(name)})`);
  }

  async #describe(object: SchemaObject): Promise<Table> {
    const rows = await this.#pragma<ColumnRow>('table_xinfo', object.name);
    const uniques = (await this.#pragma<IndexRow>('index_list', object.name)).filter((index) => index.unique);
    const parts = await Promise.all(
      uniques.map((index) => this.#pragma<IndexColumnRow>('index_xinfo', index.name)),
    );
    const primary = parts[uniques.findIndex((index) => index.origin === 'pk')];
    const withoutRowid = primary !== undefined && !primary.some((part) => part.cid === ROWID);
    const stored = (withoutRowid ? primary : rows.filter((row) => row.hidden !== VIRTUAL_COLUMN)).map(
      ({ cid }) => cid,
    );
    const plain = rows.filter((row) => !row.hidden);
    const positionOf = (cid: number) => plain.findIndex((row) => row.cid === cid);
    const isStrict = /\)[^)]*\bstrict\b[^)]*$/i.test(object.sql);

    // A primary key that has no index is the rowid.
    const alias = primary ? -1 : plain.findIndex((row) => row.pk);
    const declared = (primary ?? []).filter((part) => part.key);
    const key = declared.map(({ cid, coll, desc }) => ({
      column: positionOf(cid),
      collation: foldName(coll),
      isDescending: !!desc,
    }));
    const indexed = parts.flat().flatMap((part) => (part.key ? positionOf(part.cid) : []));
    // An expression, a generated column or a WHERE clause may depend on any column.
    const isOpaque = indexed.includes(-1) || uniques.some((index) => index.partial);
    return {
      ...object,
      columns: plain.map((row, position) => ({
        name: row.name,
        field: position === alias ? 'rowid' : stored.indexOf(row.cid),
        affinity: affinityOf(row.type, isStrict),
        defaultSql: row.dflt_value,
      })),
      names: rows.map((row) => row.name),
      fields: stored.length,
      key: alias < 0 ? key : [{ column: alias, collation: 'binary', isDescending: false }],
      withoutRowid,
      unique: new Set(isOpaque ? plain.keys() : indexed),
    };
  }

  /** Whether the table's index can be made again from rows, so that the tables which store it need no diff. */
  async #learnFullText(object: SchemaObject): Promise<boolean> {
    if (!FULL_TEXT.test(moduleOf(object.sql))) return false;
    const external = contentOption(object.sql);
    if (external) this.externalIndexes.set(object.name, external);
    const holder = this.find('table', `${object.name}_content`);
    if (external !== undefined || !holder) return !!external;

    // Its columns are the rowid, then c0, c1 and so on, which FTS3 and FTS4 follow with the real names.
    const content = await this.#describe(holder);
    const stored = content.columns.slice(1);
    if (!stored.every(({ name }, i) => name.startsWith(`c${i}`))) return false;
    let names = stored.map(({ name }, i) => name.slice(`c${i}`.length));
    if (moduleOf(object.sql) === 'fts5') {
      const rows = await this.#pragma<ColumnRow>('table_info', object.name).catch((error: unknown) => {
        if (!hasCode(error, 'SQL_ERROR')) throw error;
        return [];
      });
      names = rows.map((row) => row.name);
    }
    if (names.length !== stored.length) return false;
    const columns = stored.map((column, i) => ({ ...column, name: names[i] as string }));
    this.#tables.set(object, { ...content, ...object, root: content.root, columns, names, key: [] });
    return true;
  }
}

export function isVirtual({ type, sql }: SchemaObject): boolean {
  return type === 'table' && /^create virtual/i.test(sql);
}

function affinityOf(type: string, isStrict: boolean): Column['affinity'] {
  if (/int/i.test(type)) return 'INTEGER';
  if (/char|clob|text/i.test(type)) return 'TEXT';
  if (/blob|^$/i.test(type) || (isStrict && /^any$/i.test(type))) return 'BLOB';
  return /real|floa|doub/i.test(type) ? 'REAL' : 'NUMERIC';
}

// What a schema defines, as plain data. Collations and keywords are in lower case.
import { LitetapError } from '../../base/errors.js';
import { moduleOf } from '../definitions.js';
import { foldName, quoteName } from '../quoting.js';
import type { Value } from '../record.js';

/** A row of `sqlite_schema`. */
export interface SchemaObject {
  readonly type: 'table' | 'index' | 'view' | 'trigger';
  readonly name: string;
  /** The table or view that it belongs to. */
  readonly parent: string;
  /** 0 for a virtual table. */
  readonly root: number;
  /** Empty for the index that a constraint makes. */
  readonly sql: string;
}

export type Affinity = 'INTEGER' | 'TEXT' | 'BLOB' | 'REAL' | 'NUMERIC';

export interface Column {
  readonly name: string;
  /** As it was declared. */
  readonly type: string;
  readonly affinity: Affinity;
  readonly collation: string;
  /** Its position in a stored record, 'rowid' for an INTEGER PRIMARY KEY, or -1 for a VIRTUAL column. */
  readonly field: number | 'rowid';
  readonly isNullable: boolean;
  /** What it holds in a row that was stored before it was added. NULL where the default is no constant. */
  readonly default: Value;
  readonly defaultSql?: string;
  readonly generatedSql?: string;
}

export interface KeyPart {
  /** A position in `columns`. */
  readonly column: number;
  readonly collation: string;
  readonly isDescending: boolean;
}

export interface IndexPart {
  /** Undefined for an expression. */
  readonly column: Column | undefined;
  /** The expression, or the column's quoted name. */
  readonly sql: string;
  readonly collation: string;
  readonly isDescending: boolean;
}

export interface Index {
  readonly name: string;
  /** That of its table for the primary key of a WITHOUT ROWID table. */
  readonly root: number;
  readonly isUnique: boolean;
  readonly isPrimaryKey: boolean;
  readonly key: readonly IndexPart[];
  /** In a WITHOUT ROWID table, the rest of the primary key, which follows `key` in each entry as a rowid would. */
  readonly suffix: readonly IndexPart[];
  readonly where: string | undefined;
}

/** Where a constraint stands in its table's `sql`. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

export interface ForeignKey extends Span {
  readonly columns: readonly string[];
  readonly parent: string;
  /** Empty for the parent's primary key. */
  readonly parentColumns: readonly string[];
}

export interface Check extends Span {
  readonly name: string | undefined;
  readonly sql: string;
}

/** A table whose rows can be read. For a virtual one, `root` is that of the shadow table which holds them. */
export interface Table extends SchemaObject {
  /** Without the generated ones, which follow from the others and cannot be written. */
  readonly columns: readonly Column[];
  readonly allColumns: readonly Column[];
  /** Of all its columns. */
  readonly names: readonly string[];
  /** How many fields a record has. One written before a column was added has fewer. */
  readonly fields: number;
  /** Empty without a PRIMARY KEY. */
  readonly key: readonly KeyPart[];
  readonly withoutRowid: boolean;
  readonly isStrict: boolean;
  readonly isAutoincrement: boolean;
  /** The positions in `columns` that a unique index depends on. */
  readonly unique: ReadonlySet<number>;
  /** Those of its constraints too. An INTEGER PRIMARY KEY that is the rowid has none. */
  readonly indexes: readonly Index[];
  readonly foreignKeys: readonly ForeignKey[];
  readonly checks: readonly Check[];
}

export type WriteAction = 'insert' | 'update' | 'delete';

export interface Trigger extends SchemaObject {
  readonly event: WriteAction;
  /** What its statements may do. A REPLACE also deletes, and an upsert also updates. */
  readonly writes: readonly { readonly action: WriteAction; readonly table: string }[];
}

export const VIRTUAL_FIELD = -1;

export function isVirtual({ sql }: SchemaObject): boolean {
  return moduleOf(sql) !== '';
}

/** libSQL keeps such an index in tables of its own, and leaves its B-tree empty. */
export function isVectorIndex({ key }: Index): boolean {
  return /^libsql_vector_idx\s*\(/i.test(key[0]?.sql ?? '');
}

/** Whether it has a rowid that is none of its columns. */
export function hasHiddenRowid({ withoutRowid, columns }: Table): boolean {
  return !withoutRowid && !columns.some((column) => column.field === 'rowid');
}

/** A name of the rowid that no column of `tables` has taken, if one is left. */
export function freeRowidName(...tables: (Table | undefined)[]): string | undefined {
  const taken = tables.flatMap((table) => table?.names ?? []).map(foldName);
  return ['rowid', '_rowid_', 'oid'].find((name) => !taken.includes(name));
}

export function rowidName(...tables: (Table | undefined)[]): string {
  const name = freeRowidName(...tables);
  if (name) return name;
  const table = quoteName(tables[0]?.name ?? '');
  throw new LitetapError('UNSUPPORTED', `table ${table} has columns that hide every name of its rowid`);
}

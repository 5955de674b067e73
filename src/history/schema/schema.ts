// One state's schema, as plain data.
import { LitetapError } from '../../base/errors.js';
import { moduleOf } from '../../sqlite/definitions.js';
import { foldName, quoteName } from '../../sqlite/quoting.js';
import type { Value } from '../../sqlite/record.js';
import { type Storage, storageOf } from './virtual-tables.js';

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
  /** What it holds in a row that was stored before it was added. NULL where the default is no constant. */
  readonly default: Value;
  readonly isNullable: boolean;
}

export interface KeyPart {
  /** A position in `columns`. */
  readonly column: number;
  readonly collation: string;
  readonly isDescending: boolean;
}

/** A table whose rows can be read. For a virtual one, `root` is that of the shadow table which holds them. */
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

export class Schema {
  /** In the order of their creation, without SQLite's own tables and shadow tables that only repeat other rows. */
  readonly objects: readonly SchemaObject[];
  readonly all: readonly SchemaObject[];
  readonly #byName: ReadonlyMap<string, SchemaObject>;
  readonly #tables: Map<SchemaObject, Table>;
  readonly #storage = new Map<SchemaObject, Storage>();
  readonly #owners = new Map<SchemaObject, SchemaObject>();

  /** `tables` describes each ordinary table. */
  constructor(all: readonly SchemaObject[], tables: Map<SchemaObject, Table>) {
    this.all = all;
    this.#tables = tables;
    this.#byName = new Map(all.map((object) => [`${object.type} ${foldName(object.name)}`, object]));
    const hidden = new Set<SchemaObject>();
    // Where a name fits two owners, the longer one comes last and wins.
    for (const owner of all.filter(isVirtual).sort((a, b) => a.name.length - b.name.length)) {
      const storage = storageOf(owner, this);
      this.#storage.set(owner, storage);
      if (storage.rows) tables.set(owner, storage.rows);
      for (const shadow of storage.shadows.values()) {
        this.#owners.set(shadow, owner);
        if (storage.rows || storage.content) hidden.add(shadow);
      }
    }
    this.objects = all.filter((object) => !hidden.has(object) && !/^sqlite_/i.test(object.name));
  }

  /** Of every table that has pages, the schema's own among them. */
  get roots(): number[] {
    return [1, ...this.all.filter(({ type, root }) => type === 'table' && root).map(({ root }) => root)];
  }

  find(type: SchemaObject['type'], name: string): SchemaObject | undefined {
    return this.#byName.get(`${type} ${foldName(name)}`);
  }

  /** Undefined for what has no rows of its own in a form that we know. */
  table(object: SchemaObject | undefined): Table | undefined {
    return object && this.#tables.get(object);
  }

  /** Undefined unless it is a virtual table. */
  storage(object: SchemaObject | undefined): Storage | undefined {
    return object && this.#storage.get(object);
  }

  /** The virtual table of which `object` is a shadow table. */
  ownerOf(object: SchemaObject | undefined): SchemaObject | undefined {
    return object && this.#owners.get(object);
  }
}

export function isVirtual({ sql }: SchemaObject): boolean {
  return moduleOf(sql) !== '';
}

/** Whether it has a rowid that is none of its columns. */
export function hasHiddenRowid({ withoutRowid, columns }: Table): boolean {
  return !withoutRowid && !columns.some((column) => column.field === 'rowid');
}

/** A name of the rowid that no column of `tables` has taken. */
export function rowidName(...tables: (Table | undefined)[]): string {
  const taken = tables.flatMap((table) => table?.names ?? []).map(foldName);
  const name = ['rowid', '_rowid_', 'oid'].find((name) => !taken.includes(name));
  if (name) return name;
  const table = quoteName(tables[0]?.name ?? '');
  throw new LitetapError('UNSUPPORTED', `table ${table} has columns that hide every name of its rowid`);
}

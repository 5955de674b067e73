// A database's schema, worked out from the rows of `sqlite_schema` alone.
import { foldName } from '../quoting.js';
import { Text, type Value } from '../record.js';
import { decodeText, type Encoding } from '../text.js';
import { isVirtual, type SchemaObject, type Table, type Trigger } from './model.js';
import { describeTable, type Format } from './tables.js';
import { describeTrigger } from './triggers.js';
import { type Storage, storageOf } from './virtual-tables.js';

/** `values` are a row of `sqlite_schema`. SQLite reads each as text, even a blob. */
export function schemaObjectOf(values: readonly (Value | string)[], encoding: Encoding): SchemaObject {
  const [type = '', name = '', parent = '', root, sql = ''] = values.map((value) => {
    const text = value instanceof Uint8Array ? new Text(value) : value;
    return text instanceof Text ? decodeText(text, encoding) : String(text ?? '');
  });
  return { type: foldName(type) as SchemaObject['type'], name, parent, root: Number(root) || 0, sql };
}

export class Schema {
  /** In the order of their creation, without SQLite's own tables and shadow tables that only repeat other rows. */
  readonly objects: readonly SchemaObject[];
  /** Without the indexes that constraints make. */
  readonly all: readonly SchemaObject[];
  readonly #byName: ReadonlyMap<string, SchemaObject>;
  /** Indexes and triggers, by the folded name of their table. */
  readonly #dependents = new Map<string, SchemaObject[]>();
  readonly #tables = new Map<SchemaObject, Table>();
  readonly #storage = new Map<SchemaObject, Storage>();
  readonly #owners = new Map<SchemaObject, SchemaObject>();

  /** `rows` are all those of `sqlite_schema`, in its order. */
  constructor(rows: readonly SchemaObject[], format: Format) {
    const all = rows.filter(({ sql }) => sql);
    const tables = this.#tables;
    this.all = all;
    this.#byName = new Map(all.map((object) => [`${object.type} ${foldName(object.name)}`, object]));
    for (const row of rows) {
      // SQLite knows the index of a constraint by its name alone.
      const [, owner] = row.sql ? [] : (/^sqlite_autoindex_(.*)_\d+$/is.exec(row.name) ?? []);
      const id = foldName(owner ?? row.parent);
      this.#dependents.set(id, [
        ...(this.#dependents.get(id) ?? []),
        owner ? { ...row, type: 'index' } : row,
      ]);
    }
    for (const object of all.filter((object) => object.type === 'table' && !isVirtual(object)))
      tables.set(object, describeTable(object, this.#dependentsOf(object.name, 'index'), format));
    const hidden = new Set<SchemaObject>();
    // Where a name fits two owners, the longer one comes last and wins.
    for (const owner of all.filter(isVirtual).sort((a, b) => a.name.length - b.name.length)) {
      const storage = storageOf(owner, all, tables);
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

  /** Those on a table or a view, in the order of their creation. */
  triggersOn(name: string): Trigger[] {
    return this.#dependentsOf(name, 'trigger').map(describeTrigger);
  }

  #dependentsOf(name: string, type: SchemaObject['type']): SchemaObject[] {
    return this.#dependents.get(foldName(name))?.filter((object) => object.type === type) ?? [];
  }
}

// What a role may read of one schema: what its rules leave, less all that would give the rest away.
import { moduleArguments, moduleOf } from '../../sqlite/definitions.js';
import { keywordOf, tokenize, unquoted } from '../../sqlite/lexer.js';
import { foldName, quoteName } from '../../sqlite/quoting.js';
import {
  type Column,
  isVirtual,
  type SchemaObject,
  type Table,
  type Trigger,
} from '../../sqlite/schema/model.js';
import type { Schema } from '../../sqlite/schema/schema.js';
import { VECTOR_INDEX } from '../built-ins.js';

/** Modules whose tables read only their own shadow tables, and the tables that their definition names. */
const SELF_CONTAINED = /^(fts[345]|rtree|rtree_i32|vec0)$/;

export type Kind = 'table' | 'virtual' | 'view';

/** A table or view. Columns are in order, and their names folded. */
export interface Relation {
  readonly name: string;
  readonly kind: Kind;
  readonly root: number;
  readonly columns: readonly string[];
  readonly hiddenColumns: ReadonlySet<string>;
  readonly isHidden: boolean;
  /** Why, if no rule says so. */
  readonly reason?: string;
  /** It is a shadow table, which only its module reads. */
  readonly isShadow?: boolean;
}

/** A B-tree that a statement may open. */
export interface Tree {
  readonly table: string;
  /** Of a table: the places in a record of its hidden columns. */
  readonly hiddenFields?: ReadonlySet<Column['field']>;
  /** It is an index whose entries, or their order, depend on hidden values. */
  readonly isHiddenIndex?: boolean;
}

export interface Visibility {
  /** By folded name. */
  readonly relations: ReadonlyMap<string, Relation>;
  /** By root page. */
  readonly trees: ReadonlyMap<number, Tree>;
  /** The tables of the other B-trees, to name in a refusal. */
  readonly owners: ReadonlyMap<number, Relation>;
}

/** All that a statement is checked against. It goes to the worker as it is. */
export interface Grant {
  /** Equal only for equal grants. */
  readonly id: number;
  readonly name: string;
  readonly past: boolean;
  /** Of `main`, and then of each attached point. */
  readonly schemas: readonly Visibility[];
}

/** What is allowed by name. */
export interface Allowed {
  table(name: string, kind: Kind): boolean;
  column(table: string, name: string): boolean;
}

export function relationsOf(schema: Schema): SchemaObject[] {
  return schema.all.filter(({ type }) => type === 'table' || type === 'view');
}

/** A view has none here: rules apply to the tables that it reads. */
export function columnsOf(schema: Schema, object: SchemaObject): readonly string[] {
  if (!isVirtual(object)) return schema.table(object)?.names ?? [];
  const declared = moduleArguments(object.sql).filter(([, second]) => second?.text !== '=');
  return declared.flatMap((item) =>
    item
      .filter(({ kind }) => kind !== 'symbol')
      .slice(0, 1)
      .map(unquoted),
  );
}

export function visibilityOf(schema: Schema, allowed: Allowed): Visibility {
  const relations = new Map<string, Relation>();
  const trees = new Map<number, Tree>([[1, { table: 'sqlite_schema' }]]);
  const owners = new Map<number, Relation>();
  const objects = relationsOf(schema);
  for (const object of objects) relations.set(foldName(object.name), byRules(schema, object, allowed));
  const relationOf = ({ name }: SchemaObject) => relations.get(foldName(name)) as Relation;
  const hide = (object: SchemaObject, reason: string, isShadow = false) => {
    const relation = relationOf(object);
    if (!relation.isHidden || isShadow)
      relations.set(foldName(object.name), { ...relation, isHidden: true, reason, isShadow });
  };

  // libSQL keeps a vector index in an ordinary table, with a copy of every vector.
  for (const { type, name, sql } of schema.all) {
    const store =
      type === 'index' && namesIn(sql).includes(VECTOR_INDEX) && schema.find('table', `${name}_shadow`);
    if (store) hide(store, `it stores the index ${name}`);
  }
  // One virtual table may be filled from another, so this goes on until no more are found.
  const visibleVirtual = () => objects.filter((object) => isVirtual(object) && !relationOf(object).isHidden);
  for (
    let before = -1, left = visibleVirtual();
    left.length !== before;
    [before, left] = [left.length, visibleVirtual()]
  ) {
    for (const object of left) {
      const shadows = [...(schema.storage(object)?.shadows.values() ?? [])].map(relationOf);
      if (shadows.some(({ name, columns }) => columns.some((column) => !allowed.column(name, column))))
        hide(object, 'a rule hides what it is stored in');
      else if (sourcesOf(schema, object).some((sql) => namesHidden(schema, relations, sql)))
        hide(object, 'it is made from what is hidden');
    }
  }
  for (const object of objects) {
    const owner = schema.ownerOf(object);
    if (owner) hide(object, `it stores the virtual table ${owner.name}`, true);
    else if (object.type === 'view' && selectsHidden(schema, relations, object))
      hide(object, 'it reads a hidden table');
    const [relation, table] = [relationOf(object), schema.table(object)];
    if (!table || relation.kind !== 'table') continue;
    if (!relation.isHidden) addTrees(trees, table, relation.hiddenColumns);
    else for (const { root } of [table, ...table.indexes]) owners.set(root, relation);
  }
  return { relations, trees, owners };
}

function byRules(schema: Schema, object: SchemaObject, allowed: Allowed): Relation {
  const { name, root } = object;
  const kind = object.type === 'view' ? 'view' : isVirtual(object) ? 'virtual' : 'table';
  const columns = columnsOf(schema, object).map(foldName);
  const hiddenColumns = new Set(columns.filter((column) => !allowed.column(name, column)));
  const relation = { name, kind, root, columns, hiddenColumns } as const;
  if (!allowed.table(name, kind)) return { ...relation, isHidden: true };
  const table = kind === 'table' ? schema.table(object) : undefined;
  if (table) hideGenerated(table, hiddenColumns);

  const isHidden = (column: Column | undefined) => hiddenColumns.has(foldName(column?.name ?? ''));
  const isSortedByKey = table?.withoutRowid || table?.allColumns.some(({ field }) => field === 'rowid');
  const reason = /^sqlite_/i.test(name)
    ? 'it tells of every table'
    : kind === 'virtual' && !SELF_CONTAINED.test(moduleOf(object.sql))
      ? 'its module may read anything'
      : kind === 'virtual' && hiddenColumns.size > 0
        ? 'a column that it indexes is hidden'
        : isSortedByKey && table?.key.some(({ column }) => isHidden(table.columns[column]))
          ? 'its rows are stored in the order of a hidden column'
          : undefined;
  return { ...relation, isHidden: reason !== undefined, reason };
}

/** A generated column may use one that comes after it. */
function hideGenerated({ allColumns }: Table, hidden: Set<string>): void {
  for (let before = 0; hidden.size > before; ) {
    before = hidden.size;
    for (const { name, generatedSql = '' } of allColumns)
      if (namesIn(generatedSql).some((used) => hidden.has(used))) hidden.add(foldName(name));
  }
}

function addTrees(trees: Map<number, Tree>, table: Table, hidden: ReadonlySet<string>): void {
  for (const { root, key, where = '' } of table.indexes) {
    const used = [...key.map(({ sql }) => sql), where].flatMap(namesIn);
    trees.set(root, { table: table.name, isHiddenIndex: used.some((name) => hidden.has(name)) });
  }
  const fields = table.allColumns.flatMap(({ name, field }) => (hidden.has(foldName(name)) ? field : []));
  trees.set(table.root, { table: table.name, hiddenFields: new Set(fields) });
}

/** The SQL that says what a virtual table holds: each trigger that writes to it, and its definition if that has a content. */
function sourcesOf(schema: Schema, object: SchemaObject): string[] {
  const isWriter = ({ writes }: Trigger) =>
    writes.some(({ table }) => foldName(table) === foldName(object.name));
  const writers = relationsOf(schema).flatMap(({ name }) => schema.triggersOn(name).filter(isWriter));
  const sources = writers.map(({ sql }) => sql);
  // FTS4 takes any text for that table's name, and all of its columns if none are declared.
  const content = /\bcontent\W*?=([^,)]*)/i.exec(object.sql)?.[1];
  const hasColumns = columnsOf(schema, object).some((column) => foldName(column) !== 'tokenize');
  if (content !== undefined)
    sources.push(`${quoteName(content.trim())} ${hasColumns ? '' : '*'} ${object.sql}`);
  return sources;
}

/** Whether `sql`, or a view that it names, names a hidden table, or a table and one of its hidden columns. */
function namesHidden(schema: Schema, relations: ReadonlyMap<string, Relation>, sql: string): boolean {
  const names = new Set(namesIn(sql));
  for (const name of names)
    for (const inner of namesIn(schema.find('view', name)?.sql ?? '')) names.add(inner);
  return [...names].some((name) => {
    const relation = relations.get(name);
    if (!relation || relation.kind === 'view') return false;
    return (
      relation.isHidden || [...relation.hiddenColumns].some((column) => names.has(column) || names.has('*'))
    );
  });
}

/** Only to leave it out of lists: the tables that a view reads are checked whatever this finds. */
function selectsHidden(
  schema: Schema,
  relations: ReadonlyMap<string, Relation>,
  view: SchemaObject,
): boolean {
  const views = new Set([view]);
  for (const { sql } of views) {
    const tokens = [...tokenize(sql)];
    for (const token of tokens.filter((_, at) => /^(from|join)$/.test(keywordOf(tokens[at - 1]) ?? ''))) {
      const inner = schema.find('view', unquoted(token));
      if (inner) views.add(inner);
      if (relations.get(foldName(unquoted(token)))?.isHidden) return true;
    }
  }
  return false;
}

/** Every token, folded. SQLite takes some strings for names, so those count too. */
function namesIn(sql: string): string[] {
  return Array.from(tokenize(sql), (token) => foldName(unquoted(token)));
}

// Which ordinary tables store a virtual one, its shadow tables, and what they hold. That follows from the module and
// its options: a table that only has a fitting name is the user's own.
import { moduleArguments, moduleOf, moduleOption } from '../definitions.js';
import { type Token, unquoted } from '../lexer.js';
import { foldName } from '../quoting.js';
import { parseVec0, type Vec0Layout } from '../storage/vec0.js';
import type { Column, SchemaObject, Table } from './model.js';
import { textOf } from './syntax.js';

export interface Storage {
  readonly module: string;
  /** By what follows the virtual table's name and an underscore. */
  readonly shadows: ReadonlyMap<string, SchemaObject>;
  /** Its rows, if it keeps them and we can read them. */
  readonly rows?: Table;
  /** For a full-text table that keeps no text: the table or view that has it, or empty if none does. */
  readonly content?: string;
  /** For a sqlite-vec table whose definition we understand. */
  readonly vectors?: Vec0Layout;
}

const UNTYPED = { type: '', affinity: 'BLOB', collation: 'binary', default: null, isNullable: true } as const;
const FTS3_SUFFIXES = ['content', 'segments', 'segdir', 'docsize', 'stat'];
const VEC0_SUFFIX = /^(info|chunks|rowids|auxiliary|(vector_chunks|metadatachunks|metadatatext)\d\d)$/;
const RTREE_SUFFIXES = ['node', 'rowid', 'parent'];
/** The names that each of SQLite's modules claims, whether or not it uses them. */
const SUFFIXES = new Map([
  ['fts5', ['config', 'content', 'data', 'docsize', 'idx']],
  ['fts4', FTS3_SUFFIXES],
  ['fts3', FTS3_SUFFIXES],
  ['rtree', RTREE_SUFFIXES],
  ['rtree_i32', RTREE_SUFFIXES],
  ['geopoly', RTREE_SUFFIXES],
  ...['fts5vocab', 'fts4aux', 'fts3tokenize', 'dbstat', 'csv', 'zipfile'].map((name): [string, string[]] => [
    name,
    [],
  ]),
]);

export function storageOf(
  owner: SchemaObject,
  all: readonly SchemaObject[],
  tables: ReadonlyMap<SchemaObject, Table>,
): Storage {
  const module = moduleOf(owner.sql);
  const shadows = new Map<string, SchemaObject>();
  // Of a module that we do not know, any table with a fitting name may be one. They all stay in the diff.
  for (const object of all) {
    const suffix = object.type === 'table' && object.root ? suffixOf(object, owner) : undefined;
    if (suffix === undefined) continue;
    if (!SUFFIXES.has(module) || (looksLikeShadow(object, owner) && isUsed(suffix, owner.sql, object)))
      shadows.set(suffix, object);
  }
  if (module === 'vec0') return vectorStorage(owner, shadows, tables) ?? { module, shadows };
  const holder = tables.get((shadows.get('content') ?? shadows.get('rowid')) as SchemaObject);
  if (/^(rtree|rtree_i32|geopoly)$/.test(module))
    return { module, shadows, rows: holder && spatialRows(owner, holder) };
  if (!/^fts[345]$/.test(module)) return { module, shadows };
  const content = module === 'fts3' ? undefined : moduleOption(owner.sql, 'content');
  if (content !== undefined) return { module, shadows, content: holder ? undefined : content };
  return { module, shadows, rows: holder && textRows(owner, holder) };
}

/** SQLite goes by the name alone when it refuses writes to a shadow table. */
export function looksLikeShadow(table: SchemaObject, owner: SchemaObject): boolean {
  return SUFFIXES.get(moduleOf(owner.sql))?.includes(suffixOf(table, owner) ?? '') ?? false;
}

/** The columns that a full-text table indexes. */
export function textColumns({ sql }: SchemaObject): string[] {
  const isColumn = ([first, second]: Token[]) =>
    first && second?.text !== '=' && foldName(first.text) !== 'tokenize';
  return moduleArguments(sql)
    .filter(isColumn)
    .map(([name]) => unquoted(name as Token));
}

export function unindexedColumns({ sql }: SchemaObject): string[] {
  return moduleArguments(sql).flatMap(([name, option]) =>
    name && option && foldName(unquoted(option)) === 'unindexed' ? unquoted(name) : [],
  );
}

function suffixOf(table: SchemaObject, owner: SchemaObject): string | undefined {
  const [name, prefix] = [foldName(table.name), `${foldName(owner.name)}_`];
  return name.startsWith(prefix) ? name.slice(prefix.length) : undefined;
}

function isUsed(suffix: string, sql: string, table: SchemaObject): boolean {
  const module = moduleOf(sql);
  if (module === 'fts3') {
    // It makes this one only when it is first told to merge by itself.
    if (suffix === 'stat') return table.sql.endsWith("'(id INTEGER PRIMARY KEY, value BLOB)");
    return suffix !== 'docsize';
  }
  if (suffix === 'docsize') return moduleOption(sql, 'columnsize') !== '0' && !moduleOption(sql, 'matchinfo');
  if (suffix !== 'content') return true;
  return moduleOption(sql, 'content') === undefined || moduleOption(sql, 'contentless_unindexed') === '1';
}

/** The shadow table has the rowid, then c0, c1 and so on, which FTS3 and FTS4 follow with the real names. */
function textRows(owner: SchemaObject, holder: Table): Table | undefined {
  if (moduleOption(owner.sql, 'compress')) return undefined;
  const stored = holder.columns.slice(1);
  const nameOf = ({ name }: Column, i: number) =>
    name === 'langid' ? (moduleOption(owner.sql, 'languageid') ?? name) : name.slice(`c${i}`.length);
  const names = moduleOf(owner.sql) === 'fts5' ? textColumns(owner) : stored.map(nameOf);
  if (names.length !== stored.length) return undefined;
  const columns = stored.map((column, i) => ({ ...column, name: names[i] as string }));
  return { ...holder, ...owner, root: holder.root, columns, allColumns: columns, names, key: [] };
}

/** The key is a column like the others, called `rowid` unless it has a name of its own. */
function vectorStorage(
  owner: SchemaObject,
  named: ReadonlyMap<string, SchemaObject>,
  tables: ReadonlyMap<SchemaObject, Table>,
): Storage | undefined {
  const vectors = parseVec0(moduleArguments(owner.sql).map((items) => textOf(owner.sql, items)));
  const holder = tables.get(named.get('rowids') as SchemaObject);
  if (typeof vectors === 'string' || !holder) return undefined;
  const names = [vectors.key?.name ?? 'rowid', ...vectors.columns.map(({ name }) => name)];
  const columns = names.map((name, field): Column => ({ ...UNTYPED, name, field, isNullable: field > 0 }));
  const rows: Table = {
    ...holder,
    ...owner,
    root: holder.root,
    columns,
    allColumns: columns,
    names,
    withoutRowid: true,
    isAutoincrement: false,
    unique: new Set(),
    indexes: [],
  };
  const shadows = new Map([...named].filter(([suffix]) => VEC0_SUFFIX.test(suffix)));
  return { module: 'vec0', shadows, rows, vectors };
}

/** The shadow table has the id, the node that holds the coordinates, and then any auxiliary columns. */
function spatialRows(owner: SchemaObject, holder: Table): Table | undefined {
  const module = moduleOf(owner.sql);
  const declared = moduleArguments(owner.sql).flatMap(([first, second]) => {
    const name = first?.text === '+' ? second : first;
    return name ? unquoted(name) : [];
  });
  const [id, , ...auxiliary] = holder.columns;
  const names = module === 'geopoly' ? ['_shape', ...declared] : declared;
  const table = { ...holder, ...owner, root: holder.root, names };
  if (!id || names.length < auxiliary.length) return undefined;
  const isPolygon = module === 'geopoly';
  const columns = isPolygon
    ? auxiliary.map((column, i) => ({ ...column, name: names[i] ?? '' }))
    : names.map((name, i): Column => (i === 0 ? { ...id, name } : { ...UNTYPED, name, field: i }));
  return { ...table, columns, allColumns: columns, key: isPolygon ? [] : holder.key };
}

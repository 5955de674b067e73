// How SQLite stores a table, given its definition.
import type { Header } from '../header.js';
import { keywordOf } from '../lexer.js';
import { foldName } from '../quoting.js';
import { CreateTable, type DeclaredKey } from './create-table.js';
import { affinityOf, defaultValue } from './defaults.js';
import { type ColumnFinder, constraintIndexes, createdIndex, indexPart, isSamePart } from './indexes.js';
import { type Column, type Index, type SchemaObject, type Table, VIRTUAL_FIELD } from './model.js';
import { textOf, unwrapped } from './syntax.js';

/** What the meaning of a definition depends on. */
export type Format = Pick<Header, 'encoding' | 'schemaFormat'>;

type Mutable<T> = { -readonly [Key in keyof T]: T[Key] };

/** Before this format, DESC had no effect on an index. */
const DESCENDING_SINCE = 4;

/** `indexRows` are the rows of `sqlite_schema` for its indexes. */
export function describeTable(
  object: SchemaObject,
  indexRows: readonly SchemaObject[],
  format: Format,
): Table {
  const declared = new CreateTable(object);
  const { withoutRowid, isStrict, isAutoincrement, foreignKeys, checks } = declared;
  const allColumns = columnsOf(declared, object.sql, format);
  const byName = new Map(allColumns.map((column) => [foldName(column.name), column]));
  const find = (name: string) => byName.get(foldName(name));

  const integerKey = declared.keys.find((key) => isIntegerKey(key, find));
  const keys = declared.keys.filter((key) => key !== integerKey);
  // Without a rowid to be, it gets an index after all others, in the collation of its column.
  if (integerKey && withoutRowid) keys.push({ ...integerKey, terms: integerKey.terms.map(withoutCollate) });
  const indexes = indexesOf(object, keys, indexRows, find, withoutRowid, format);
  const primary = indexes.find(({ isPrimaryKey }) => isPrimaryKey);
  const key = primary?.key ?? integerKey?.terms.map((term) => indexPart('', term, find)) ?? [];

  const inKey = key.flatMap(({ column }) => (column as Mutable<Column> | undefined) ?? []);
  const others = allColumns.filter((column) => column.field !== VIRTUAL_FIELD);
  const stored = withoutRowid ? [...inKey, ...others.filter((column) => !inKey.includes(column))] : others;
  for (const column of others) column.field = stored.indexOf(column);
  for (const column of inKey) {
    if (!primary) column.field = 'rowid';
    if (!primary || withoutRowid || isStrict) column.isNullable = false;
  }

  const columns: Column[] = allColumns.filter(({ generatedSql }) => generatedSql === undefined);
  const positionOf = (column: Column | undefined) => columns.indexOf(column as Column);
  const uniques = indexes.filter(({ isUnique }) => isUnique);
  const indexed = uniques.flatMap((index) => index.key.map(({ column }) => positionOf(column)));
  // An expression, a generated column or a WHERE clause may depend on any column.
  const isOpaque = indexed.includes(-1) || uniques.some(({ where }) => where !== undefined);
  return {
    ...object,
    columns,
    allColumns,
    names: allColumns.map(({ name }) => name),
    fields: stored.length,
    key: key.map(({ column, collation, isDescending }) => ({
      column: positionOf(column),
      ...(primary ? { collation, isDescending } : { collation: 'binary', isDescending: false }),
    })),
    withoutRowid,
    isStrict,
    isAutoincrement,
    unique: new Set(isOpaque ? columns.keys() : indexed),
    indexes,
    foreignKeys,
    checks,
  };
}

/** Their fields are not known yet. */
function columnsOf({ columns, isStrict }: CreateTable, sql: string, { encoding }: Format): Mutable<Column>[] {
  return columns.map(({ name, type, collation, isNotNull, default: initial, generatedSql, isVirtual }) => {
    const affinity = isStrict && foldName(type) === 'any' ? 'BLOB' : affinityOf(type);
    return {
      name,
      type,
      affinity,
      collation,
      field: isVirtual ? VIRTUAL_FIELD : 0,
      isNullable: !isNotNull,
      default: initial ? defaultValue(initial, affinity, encoding) : null,
      defaultSql: initial && textOf(sql, initial),
      generatedSql,
    };
  });
}

/** Whether the key can be the rowid. By an old quirk of SQLite's, `id INTEGER PRIMARY KEY DESC` cannot. */
function isIntegerKey({ isPrimary, isInline, terms }: DeclaredKey, find: ColumnFinder): boolean {
  const [part, ...more] = isPrimary ? terms.map((term) => indexPart('', term, find)) : [];
  return (
    more.length === 0 && foldName(part?.column?.type ?? '') === 'integer' && !(isInline && part?.isDescending)
  );
}

function withoutCollate(term: DeclaredKey['terms'][number]) {
  const order = term
    .slice(1)
    .filter((item, at, rest) => at === rest.length - 1 && keywordOf(item) === 'desc');
  return [...unwrapped(term.slice(0, 1)).slice(0, 1), ...order];
}

function indexesOf(
  table: SchemaObject,
  keys: readonly DeclaredKey[],
  rows: readonly SchemaObject[],
  find: ColumnFinder,
  withoutRowid: boolean,
  { schemaFormat }: Format,
): Index[] {
  const automatic = constraintIndexes(table, keys, find);
  const created = rows.filter(({ sql }) => sql).map((row) => createdIndex(row, find));
  const roots = new Map(rows.map(({ name, root }) => [foldName(name), root]));
  const all = [...automatic, ...created].map((index) => ({
    ...index,
    key: index.key.map((part) => (schemaFormat < DESCENDING_SINCE ? { ...part, isDescending: false } : part)),
    root: roots.get(foldName(index.name)) ?? 0,
    suffix: [],
  }));
  const primary = withoutRowid ? all.find(({ isPrimaryKey }) => isPrimaryKey) : undefined;
  if (!primary) return all;
  const rowKey = primary.key.filter(
    (part, at) => primary.key.findIndex((other) => isSamePart(part, other)) === at,
  );
  return all.map((index, at) => {
    if (index === primary) return { ...index, key: rowKey, root: table.root };
    const suffix = rowKey
      .filter((part) => !index.key.some((other) => isSamePart(part, other)))
      // In a constraint's index it ascends whatever the primary key says. SQLite keeps that fault for old files' sake.
      .map((part) => (at < automatic.length ? { ...part, isDescending: false } : part));
    return { ...index, suffix };
  });
}

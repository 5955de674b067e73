// The indexes of a table: those of CREATE INDEX, and those that SQLite makes for its constraints.
import { keywordOf, unquoted } from '../lexer.js';
import { foldName, quoteName } from '../quoting.js';
import type { DeclaredKey } from './create-table.js';
import type { Column, Index, IndexPart, SchemaObject } from './model.js';
import { hasWords, type Item, itemsOf, nameOf, split, textOf, unwrapped } from './syntax.js';

export type ColumnFinder = (name: string) => Column | undefined;

/** An index, before it is known where it is stored and what follows its key. */
export type IndexDefinition = Omit<Index, 'root' | 'suffix'>;

/** `term` is an expression, with any COLLATE, ASC or DESC. */
export function indexPart(sql: string, term: readonly Item[], find: ColumnFinder): IndexPart {
  const order = term.length > 1 ? keywordOf(term.at(-1)) : undefined;
  let items = unwrapped(order === 'asc' || order === 'desc' ? term.slice(0, -1) : term);
  let collation: string | undefined;
  while (endsInCollate(items) && isOneOperand(items)) {
    collation ??= foldName(nameOf(items.at(-1)));
    items = unwrapped(items.slice(0, -2));
  }
  const [only] = items;
  const isName = items.length === 1 && only && /^(word|name|string)$/.test(only.kind);
  const column = isName && keywordOf(only) !== 'null' ? find(unquoted(only)) : undefined;
  return {
    column,
    sql: column ? quoteName(column.name) : textOf(sql, items),
    collation: collation ?? column?.collation ?? 'binary',
    isDescending: order === 'desc',
  };
}

const endsInCollate = (items: readonly Item[]) => hasWords(items, items.length - 2, 'collate');

/** COLLATE binds tighter than any operator but a sign, so in `a || b COLLATE x` it is not the index's. */
function isOneOperand(expression: readonly Item[]): boolean {
  let items = expression.slice(expression.findIndex(({ text }) => !/^[-+~]$/.test(text)));
  while (endsInCollate(items)) items = items.slice(0, -2);
  if (!hasWords(items, 0, 'case'))
    return items.length === 1 || (items.length === 2 && !hasWords(items, 0, 'not'));
  let depth = 0;
  const end = items.map(keywordOf).findIndex((word) => {
    depth += word === 'case' ? 1 : word === 'end' ? -1 : 0;
    return depth === 0;
  });
  return end === items.length - 1;
}

export function createdIndex({ name, sql }: SchemaObject, find: ColumnFinder): IndexDefinition {
  const items = itemsOf(sql);
  const at = items.findIndex((item) => item.inside);
  return {
    name,
    isUnique: hasWords(items, 1, 'unique'),
    isPrimaryKey: false,
    key: split(items[at]?.inside ?? []).map((term) => indexPart(sql, term, find)),
    where: hasWords(items, at + 1, 'where') ? textOf(sql, items.slice(at + 2)) : undefined,
  };
}

export const isSamePart = (a: IndexPart, b: IndexPart | undefined) =>
  a.column === b?.column && a.collation === b?.collation;

/** SQLite numbers them in order, and makes none for a constraint that repeats an earlier one. */
export function constraintIndexes(
  table: SchemaObject,
  keys: readonly DeclaredKey[],
  find: ColumnFinder,
): IndexDefinition[] {
  const indexes: IndexDefinition[] = [];
  for (const { terms, isPrimary: isPrimaryKey } of keys) {
    const key = terms.map((term) => indexPart(table.sql, term, find));
    const at = indexes.findIndex(
      (other) => other.key.length === key.length && key.every((part, i) => isSamePart(part, other.key[i])),
    );
    const name = `sqlite_autoindex_${table.name}_${indexes.length + 1}`;
    if (at < 0) indexes.push({ name, isUnique: true, isPrimaryKey, key, where: undefined });
    else if (isPrimaryKey) indexes[at] = { ...(indexes[at] as IndexDefinition), isPrimaryKey };
  }
  return indexes;
}

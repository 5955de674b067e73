// Which rows refer to which: a schema's foreign keys, and the links that a user names where it declares none.
import { LitetapError } from '../../base/errors.js';
import { tokenize, unquoted } from '../lexer.js';
import { foldName, quoteName } from '../quoting.js';
import type { Column, ForeignKey, Table } from './model.js';
import type { Schema } from './schema.js';

/** Some of a table's columns, which may be generated ones. */
export interface TableColumns {
  readonly table: Table;
  readonly columns: readonly Column[];
}

/** A child's values are compared under the affinity and the collation of the parent's columns. NULL refers to nothing. */
export interface Link {
  readonly child: TableColumns;
  readonly parent: TableColumns;
}

/** What `table.rowid` names where no column has that name, as in a full-text table. */
const ROWID: Column = {
  name: 'rowid',
  type: 'INTEGER',
  affinity: 'INTEGER',
  collation: 'binary',
  field: 'rowid',
  isNullable: false,
  default: null,
};

export function tablesOf(schema: Schema): Table[] {
  return schema.objects.flatMap((object) => schema.table(object) ?? []);
}

/** The foreign keys whose parent exists, and then `named`, each as `orders.customer_id=customers.id`. */
export function linksOf(schema: Schema, named: readonly string[] = []): Link[] {
  const declared = tablesOf(schema).flatMap((table) =>
    table.foreignKeys.flatMap((key) => declaredLink(schema, table, key) ?? []),
  );
  return [...declared, ...named.map((text) => parseLink(text, schema))];
}

/** Undefined if the parent, or a column of it, does not exist. */
export function declaredLink(schema: Schema, table: Table, key: ForeignKey): Link | undefined {
  const parentTable = schema.table(schema.find('table', key.parent));
  if (!parentTable) return undefined;
  const primary = parentTable.key.map(({ column }) => parentTable.columns[column]?.name ?? '');
  const child = columnsOf(table, key.columns);
  const parent = columnsOf(parentTable, key.parentColumns.length > 0 ? key.parentColumns : primary);
  return child && parent?.columns.length === child.columns.length ? { child, parent } : undefined;
}

/** Whether the parent's columns are unique in the way that SQLite needs. If not, it calls the key a mismatch. */
export function isEnforceable({ parent: { table, columns } }: Link, key: ForeignKey): boolean {
  if (key.parentColumns.length === 0 || (columns.length === 1 && columns[0]?.field === 'rowid')) return true;
  return table.indexes.some(
    ({ isUnique, where, key: parts }) =>
      isUnique &&
      where === undefined &&
      parts.length === columns.length &&
      parts.every(({ column, collation }) => column?.collation === collation && columns.includes(column)),
  );
}

export function parseLink(text: string, schema: Schema): Link {
  const [child, parent] = splitAt('=', text, (left, right) => {
    const sides = [left, right].map((side) => findColumns(side, schema));
    return sides.every(Boolean) ? sides : undefined;
  }) ?? [undefined];
  if (child && parent?.columns.length === child.columns.length) return { child, parent };
  const unknown = text.split('=').find((side) => !findColumns(side, schema));
  const cause =
    text.includes('=') && unknown?.includes('.') ? `there is no column ${unknown.trim()}` : 'it is not one';
  throw new LitetapError(
    'INVALID_ARGUMENT',
    `cannot use the link ${quoteName(text)}: ${cause}; write orders.customer_id=customers.id, or lines.a,b=orders.a,b`,
  );
}

/** What `table.column` or `table.a,b` names. Names may be quoted, but need not be. */
export function findColumns(text: string, schema: Schema): TableColumns | undefined {
  return splitAt('.', text, (left, right) => {
    const table = schema.table(schema.find('table', nameIn(left)));
    const list = right.trim().replace(/^\((.*)\)$/s, '$1');
    if (!table) return undefined;
    const named = columnsOf(table, [nameIn(right)]) ?? columnsOf(table, list.split(',').map(nameIn));
    const isRowid = foldName(nameIn(right)) === 'rowid' && !table.withoutRowid;
    return named ?? (isRowid ? { table, columns: [ROWID] } : undefined);
  });
}

/** The first way of cutting `text` at a `separator` that `read` makes sense of. */
export function splitAt<T>(
  separator: string,
  text: string,
  read: (left: string, right: string) => T | undefined,
): T | undefined {
  for (let at = text.indexOf(separator); at >= 0; at = text.indexOf(separator, at + 1)) {
    const found = read(text.slice(0, at), text.slice(at + 1));
    if (found) return found;
  }
  return undefined;
}

/** A name as a user typed it, with or without quotes. */
export function nameIn(text: string): string {
  const [only, more] = tokenize(text);
  return only && !more ? unquoted(only) : text.trim();
}

function columnsOf(table: Table, names: readonly string[]): TableColumns | undefined {
  const columns = names.flatMap(
    (name) => table.allColumns.find((column) => foldName(column.name) === foldName(name)) ?? [],
  );
  return columns.length === names.length ? { table, columns } : undefined;
}

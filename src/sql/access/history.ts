// When a role may read `litestream_history_<table>`. That follows renames and pairs rows by their values, so it is
// allowed only over a span in which neither can involve what is hidden.
import { foldName } from '../../sqlite/quoting.js';
import type { Table } from '../../sqlite/schema/model.js';
import { forbidden } from './role.js';
import type { Grant, Relation } from './visibility.js';

const VERSIONS = /^litestream_history_(.+)$/s;

/** The table whose history `name` is, if the role may read that. `name` is folded. */
export function subjectOf({ past, schemas }: Grant, name: string): Relation | undefined {
  const relation = schemas[0]?.relations.get(VERSIONS.exec(name)?.[1] ?? '');
  return past && relation?.kind === 'table' && !relation.isHidden ? relation : undefined;
}

/**
 * `eras` are the table's definitions over the span, oldest first. Gives the columns, folded, that must read as NULL
 * and count as never changed.
 */
export function hiddenInHistory(grant: Grant, name: string, eras: readonly Table[]): ReadonlySet<string> {
  const relation = subjectOf(grant, foldName(name));
  if (!relation) throw forbidden(grant, `read the table ${name}`);
  const refuse = (why: string) =>
    forbidden(grant, `read this span of the history of ${relation.name}: ${why}`);
  const isVisible = (column: string) =>
    relation.columns.includes(column) && !relation.hiddenColumns.has(column);
  let before: string[] = [];
  for (const table of eras) {
    const columns = table.columns.map((column) => foldName(column.name));
    const isRenamed =
      before.some((old) => !columns.includes(old)) && columns.some((next) => !before.includes(next));
    if (isRenamed || foldName(table.name) !== foldName(relation.name))
      throw refuse('it or a column may have been renamed; narrow it by _txid or _time');
    const isKeyVisible =
      table.key.length > 0 && table.key.every(({ column }) => isVisible(columns[column] ?? ''));
    if (!isKeyVisible && !columns.every(isVisible)) throw refuse('its rows are told apart by hidden values');
    before = columns;
  }
  return relation.hiddenColumns;
}

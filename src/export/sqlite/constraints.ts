// A part of a database can break constraints that held in the whole. The copy does without those, and says so.
import { hasCode } from '../../base/errors.js';
import { foldName, quoteName, quoteText } from '../../sqlite/quoting.js';
import type { ForeignKey, Span, Table } from '../../sqlite/schema/model.js';
import type { Contents } from '../contents.js';
import { namesIn } from './dependents.js';
import type { Draft } from './draft.js';

/** It can stand wherever any constraint can, so the commas and names around it stay as they are. */
const NO_CONSTRAINT = 'CHECK (1)';

export async function mendConstraints(
  draft: Draft,
  contents: Contents,
  tables: readonly Table[],
): Promise<void> {
  const { isWhole, warnings } = contents;
  for (const table of tables) {
    const broken = await brokenKeys(draft, table);
    for (const { columns, parent } of broken) {
      const key = `the foreign key from ${quoteName(table.name)} (${columns.join(', ')}) to ${quoteName(parent)}`;
      warnings.push(
        isWhole
          ? `some rows break ${key}, as they do in the original`
          : `${key} is left out, since the copy lacks rows that it refers to`,
      );
    }
    const hidden = table.allColumns.flatMap((column) =>
      contents.hides(column) ? foldName(column.name) : [],
    );
    const checks = table.checks.filter(({ sql }) => namesIn(sql).some((name) => hidden.includes(name)));
    if (checks.length > 0)
      warnings.push(`each CHECK on a hidden column of ${quoteName(table.name)} is left out`);
    const dropped = isWhole ? [] : [...broken, ...checks];
    if (dropped.length > 0) draft.define({ ...table, sql: without(table.sql, dropped) }, true);
  }
}

async function brokenKeys(draft: Draft, { name, foreignKeys }: Table): Promise<ForeignKey[]> {
  if (foreignKeys.length === 0 || draft.counts.get(name) === 0) return [];
  try {
    const rows = await draft.run([`select distinct fkid from pragma_foreign_key_check(${quoteText(name)})`]);
    // SQLite numbers them from the last.
    return foreignKeys.filter((_, at) => rows.some(([id]) => Number(id) === foreignKeys.length - 1 - at));
  } catch (error) {
    // A key to columns that are not unique cannot be checked, in the original either.
    if (hasCode(error, 'SQL_ERROR')) return [];
    throw error;
  }
}

function without(sql: string, constraints: readonly Span[]): string {
  return constraints
    .toSorted((a, b) => b.start - a.start)
    .reduce((rest, { start, end }) => `${rest.slice(0, start)}${NO_CONSTRAINT}${rest.slice(end)}`, sql);
}

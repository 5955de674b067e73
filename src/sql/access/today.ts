// A role's rules, applied to the newest schema. What it may see in the past follows from that.
import { LitetapError } from '../../base/errors.js';
import { foldName } from '../../sqlite/quoting.js';
import type { Schema } from '../../sqlite/schema/schema.js';
import { matchesColumn, matchesTable, type Role } from './role.js';
import { columnsOf, type Relation, relationsOf, type Visibility, visibilityOf } from './visibility.js';

type Relations = Visibility['relations'];

/** Throws if a rule matches nothing, or if what was hidden in `before` seems to have been renamed. */
export function visibilityToday(role: Role, schema: Schema, before: Relations | undefined): Visibility {
  const { hide = [], tables } = role;
  const refuse = (problem: string) =>
    new LitetapError('FORBIDDEN', `the role ${role.name} is refused until its rules are mended: ${problem}`);
  const objects = relationsOf(schema);
  const namesTable = (rule: string) => objects.some(({ name }) => matchesTable(rule, name));
  const namesColumn = (rule: string) =>
    objects.some((object) =>
      columnsOf(schema, object).some((column) => matchesColumn(rule, object.name, column)),
    );
  const idle = hide.find((rule) => !namesTable(rule) && !namesColumn(rule));
  if (idle !== undefined) throw refuse(`"${idle}" in hide matches no table or column`);
  const missing = tables?.find((rule) => !namesTable(rule));
  if (missing !== undefined) throw refuse(`"${missing}" in tables matches no table or view`);

  const visibility = visibilityOf(schema, {
    table: (name) =>
      !hide.some((rule) => matchesTable(rule, name)) &&
      (tables?.some((rule) => matchesTable(rule, name)) ?? true),
    column: (table, name) =>
      !hide.some((rule) => matchesTable(rule, table) || matchesColumn(rule, table, name)),
  });
  const renamed = before && findRename(before, visibility.relations);
  if (renamed) throw refuse(`${renamed.from} was hidden, and may have been renamed to ${renamed.to}`);
  return visibility;
}

/** Only the tables and columns that can be seen today, by the same name and of the same kind. */
export function visibilityThen({ relations }: Visibility, schema: Schema): Visibility {
  return visibilityOf(schema, {
    table(name, kind) {
      const today = relations.get(foldName(name));
      return today?.kind === kind && !today.isHidden;
    },
    column(table, name) {
      const today = relations.get(foldName(table));
      return !!today?.isShadow || (!!today?.columns.includes(name) && !today.hiddenColumns.has(name));
    },
  });
}

/**
 * A rule with a `*` still matches after one of its names has changed. The schema does not say what was renamed, so
 * any new name that can be seen counts, if a hidden one has gone or has given it its place.
 */
function findRename(before: Relations, after: Relations): { from: string; to: string } | undefined {
  const added = [...after]
    .filter(([name, { kind }]) => kind !== 'view' && !before.has(name))
    .map(([, table]) => table);
  for (const [name, old] of before) {
    if (old.hiddenColumns.size === 0 || old.isShadow) continue;
    const now = after.get(name);
    const heirs = added.filter(({ root }) => !now || (root === old.root && root !== now.root));
    const shown = heirs.find((heir) => !heir.isHidden && (old.isHidden || !stillHides(heir, old)));
    if (shown) return { from: old.isHidden ? old.name : `a column of ${old.name}`, to: shown.name };
    if (!now || now.isHidden) continue;
    for (const column of old.hiddenColumns) {
      const places = now.columns.includes(column) ? [now.columns[old.columns.indexOf(column)]] : now.columns;
      const to = places.find(
        (other) => other && !old.columns.includes(other) && !now.hiddenColumns.has(other),
      );
      if (to) return { from: `${old.name}.${column}`, to: `${now.name}.${to}` };
    }
  }
  return undefined;
}

function stillHides(heir: Relation, old: Relation): boolean {
  return [...old.hiddenColumns].every((column) => heir.hiddenColumns.has(column));
}

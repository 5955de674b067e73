// Foreign keys are off while a script runs. So it asks SQLite for the violations before and after its writes, and stops
// if there is one more, unless the state that it goes to had that one too.
import { hasCode } from '../base/errors.js';
import type { Connection } from '../client/api.js';
import { withConnection } from '../client/history/sql-at.js';
import { quoteName } from '../sqlite/quoting.js';
import { declaredLink, isEnforceable, type Link, tablesOf } from '../sqlite/schema/links.js';
import type { ForeignKey, Table } from '../sqlite/schema/model.js';
import type { Schema } from '../sqlite/schema/schema.js';
import type { StagedRows } from './staged-rows.js';
import { inMain, isNamed, type Lines, Stage, type Steps } from './steps.js';

/** Values in one statement. Past this many removed parents, reading all of the children costs less than looking. */
const BATCH = 5000;
const VIOLATION = ['"table"', '"rowid"', 'parent'];

/** Notes the violations now, and gives the function that checks them after the writes. It holds for a forced script too. */
export async function* planForeignKeys(steps: Steps, tables: readonly StagedRows[]): Lines<() => void> {
  const { schemas, snapshots } = steps.comparison;
  const atRisk = tables.flatMap((rows) => keysAtRisk(steps, rows));
  const allowed = new Stage(steps, 'litetap_orphans_of_then', VIOLATION);
  for (const table of tablesOf(schemas.new)) {
    const keys = table.foreignKeys.filter(
      (key) => written(tables, table.name) ?? written(tables, key.parent),
    );
    if (keys.length === 0 || isMismatched(schemas.new, table)) continue;
    const found = await withConnection(steps.open, snapshots.new, async (connection) => {
      const options = { rowMode: 'array', integers: 'bigint' } as const;
      const sql = `SELECT ${VIOLATION} FROM pragma_foreign_key_check(?, 'main')`;
      for (const key of keys)
        if (await mayDangle(steps, connection, tables, table, key))
          return connection.all<[string, bigint | null, string]>(sql, [table.name], options);
      return [];
    }).catch((error: unknown) => {
      // We may lack a collation or a function of the application's. The script is then only stricter.
      if (hasCode(error, 'SQL_ERROR')) return [];
      throw error;
    });
    for (const violation of found) yield* allowed.add(violation);
  }
  const before = atRisk.length > 0 && steps.keep('litetap_orphans', violations(steps, schemas.old, atRisk));
  return () => {
    if (!before) return;
    const sources = [
      `(${violations(steps, schemas.new, atRisk)})`,
      before,
      allowed.count > 0 && allowed.name,
    ];
    const parts = sources.flatMap((from, i) =>
      from ? `SELECT ${VIOLATION}, ${i} AS source FROM ${from}` : [],
    );
    // The rows of a WITHOUT ROWID table have no name here, so they are counted.
    steps.verifyNone(
      `SELECT 'orphan: "' || "table" || '"' || coalesce(' rowid=' || "rowid", '') || ' refers to no row of "' || parent || '"'
  FROM (${parts.join('\n  UNION ALL ')})
  GROUP BY lower("table"), "rowid", lower(parent) HAVING sum(source = 0) > max(sum(source = 1), sum(source = 2))`,
      'a row would be left without the row that its foreign key refers to',
    );
  };
}

function written(tables: readonly StagedRows[], name: string): StagedRows | undefined {
  return tables.find(
    (rows) => (rows.isRemade || rows.isWritten) && (isNamed(rows.old, name) || isNamed(rows.new, name)),
  );
}

/** Conditions on a foreign key `f` of a table `m`, which may be a later one: writing these rows could break it. */
function keysAtRisk(steps: Steps, rows: StagedRows): string[] {
  const names = steps.list(new Set([rows.old, rows.new].flatMap((table) => table?.name ?? [])));
  const still = rows.new?.columns.filter((_, i) => !rows.changedColumns.has(i)).map(({ name }) => name) ?? [];
  const ends = [
    ['m.name', 'f."from"', rows.inserts],
    ['f."table"', 'f."to"', rows.deletes],
  ] as const;
  return ends.flatMap(([table, column, stage]) => {
    const isOurs = `${table} COLLATE NOCASE IN (${names})`;
    if (rows.isRemade || stage.count > 0) return isOurs;
    return rows.updates.count > 0
      ? `${isOurs} AND ${column} COLLATE NOCASE NOT IN (${steps.list(still)})`
      : [];
  });
}

function violations(steps: Steps, schema: Schema, atRisk: readonly string[]): string {
  const unchecked = tablesOf(schema).filter((table) => isMismatched(schema, table));
  return `SELECT ${VIOLATION.map((column) => `v.${column}`).join(', ')} FROM (SELECT name FROM main.sqlite_master m
  WHERE type = 'table' AND rootpage > 0 AND name NOT IN (${steps.list(unchecked.map(({ name }) => name))})
  AND EXISTS (SELECT 1 FROM pragma_foreign_key_list(m.name, 'main') f WHERE ${atRisk.join('\n    OR ')}) LIMIT -1) m,
  pragma_foreign_key_check(m.name, 'main') v`;
}

/** SQLite refuses to check such a table at all. */
function isMismatched(schema: Schema, table: Table): boolean {
  return table.foreignKeys.some((key) => {
    const link = declaredLink(schema, table, key);
    const hasParent = schema.find('table', key.parent) ?? schema.find('view', key.parent);
    return hasParent && !(link && isEnforceable(link, key));
  });
}

/** Whether the new state may have a violation that the script brings back. Looking spares reading the whole table. */
async function mayDangle(
  steps: Steps,
  connection: Connection,
  tables: readonly StagedRows[],
  table: Table,
  key: ForeignKey,
): Promise<boolean> {
  const [children, parents] = [written(tables, table.name), written(tables, key.parent)];
  const link = declaredLink(steps.comparison.schemas.new, table, key);
  if (!link || children?.isRemade || parents?.isRemade) return true;
  const referred = await valuesIn(steps, children, link, 'child');
  const removed = await valuesIn(steps, parents, link, 'parent');
  if (!referred || !removed) return true;
  const { child, parent } = link;
  const matches = parent.columns.map(({ name }, i) => `p.${quoteName(name)} = v.column${i + 1}`);
  for (let start = 0; start < referred.length; start += BATCH) {
    const sql = `SELECT 1 FROM (VALUES ${referred.slice(start, start + BATCH)}) v
      WHERE NOT EXISTS (SELECT 1 FROM ${inMain(parent.table)} p WHERE ${matches.join(' AND ')})`;
    if (await connection.get(sql)) return true;
  }
  const columns = child.columns.map(
    ({ name }, i) => `${quoteName(name)} COLLATE ${quoteName(parent.columns[i]?.collation ?? 'binary')}`,
  );
  const sql = `SELECT 1 FROM ${inMain(table)} WHERE (${columns}) IN (VALUES ${removed})`;
  return removed.length > 0 && (await connection.get(sql)) !== undefined;
}

/** What written children refer to, or what removed parents had, as rows of literals. Undefined if that is not to be had. */
async function valuesIn(steps: Steps, rows: StagedRows | undefined, link: Link, side: keyof Link) {
  if (!rows) return [];
  const { table, columns } = link[side];
  const positions = columns.map((column) => table.columns.indexOf(column));
  if (positions.includes(-1) || rows.new !== table) return undefined;
  const values = new Set<string>();
  for await (const { old, new: next, changed } of rows.diff.rows()) {
    if (old && next && !changed.some((position) => positions.includes(position))) continue;
    const tuple = positions.map((position) => (side === 'child' ? next : old)?.values[position] ?? null);
    if (!tuple.includes(null)) values.add(`(${steps.list(tuple)})`);
    if (side === 'parent' && values.size > BATCH) return undefined;
  }
  return [...values];
}

// Makes a new database, row by row: tables, their rows, indexes, views, full-text indexes and, last, triggers.
import { distinctNames } from '../../output/json.js';
import { foldName, quoteName, quoteText } from '../../sqlite/quoting.js';
import { isVectorIndex, isVirtual, type SchemaObject, type Table } from '../../sqlite/schema/model.js';
import type { Contents, Dataset } from '../contents.js';
import type { Transfer } from '../transfer.js';
import { mendConstraints } from './constraints.js';
import { dependentsOf } from './dependents.js';
import { Draft } from './draft.js';
import { copyVirtualTable, fullTextIndexesOf } from './virtual-tables.js';

const SETTINGS = ['page_size', 'auto_vacuum', 'encoding', 'user_version', 'application_id'];

/** Gives the number of rows in each table. */
export async function copyDatabase(
  transfer: Transfer,
  contents: Contents,
  fd: number,
): Promise<Map<string, number>> {
  const { connection, schema, objects } = contents;
  const { sql } = contents.options;
  const draft = new Draft(transfer, fd);
  const settings = SETTINGS.map(async (name) => {
    const row = await connection.get<[string | number]>(`pragma ${name}`, [], { rowMode: 'array' });
    return `pragma ${name} = ${quoteText(String(row?.[0]))}`;
  });
  await draft.run(await Promise.all(settings));

  const tables = objects.flatMap((object) => (isVirtual(object) ? [] : (schema.table(object) ?? [])));
  for (const table of tables) await draft.create(table);
  for (const table of tables) await draft.copyRows(contents, table);
  if (sql !== undefined) await copyResult(draft, await contents.query(sql));
  for (const view of objects.filter(({ type }) => type === 'view'))
    await copyResult(draft, await contents.datasetOf(view));
  await copyCounters(draft, contents, tables);

  const virtualTables = [...new Set([...objects.filter(isVirtual), ...fullTextIndexesOf(contents)])];
  const { indexes, views, triggers } = dependentsOf(contents, [...tables, ...virtualTables]);
  for (const index of indexes) await copyIndex(draft, contents, index);
  for (const view of views) await draft.create(view);
  for (const table of virtualTables) await copyVirtualTable(draft, contents, table);
  for (const trigger of triggers) await draft.create(trigger);
  await mendConstraints(draft, contents, tables);
  await draft.finish();
  return draft.counts;
}

async function copyIndex(
  draft: Draft,
  { schema, isWhole, warnings }: Contents,
  index: SchemaObject,
): Promise<void> {
  const table = schema.table(schema.find('table', index.parent));
  if (!table?.indexes.some((known) => known.name === index.name && isVectorIndex(known)))
    return draft.create(index);
  const name = quoteName(index.name);
  if (!isWhole) return void warnings.push(`vector index ${name} is left out, since only libSQL can build it`);
  // Its B-tree is empty, and the ordinary tables that store it have been copied.
  await draft.create({ ...index, sql: `CREATE INDEX ${name} ON ${quoteName(table.name)} (0) WHERE 0` });
  draft.define(index, true);
  warnings.push(`vector index ${name} is copied as libSQL stores it, and so may hold traces of deleted rows`);
}

/** A query's rows become a table whose columns have no types, and so keep every value as it is. */
async function copyResult(draft: Draft, { name, query, columns }: Dataset): Promise<void> {
  const names = distinctNames(
    columns.map((column) => column.name),
    foldName,
  ).map(quoteName);
  await draft.run([`CREATE TABLE ${quoteName(name)} (${names.join(', ')})`]);
  await draft.insert(name, names, query);
}

/** AUTOINCREMENT goes on from where the original is, so that no key comes a second time. */
async function copyCounters(
  draft: Draft,
  { unrestricted }: Contents,
  tables: readonly Table[],
): Promise<void> {
  const names = tables.flatMap(({ name, isAutoincrement }) => (isAutoincrement ? quoteText(name) : []));
  if (names.length === 0) return;
  await draft.run(['delete from sqlite_sequence']);
  await draft.copyInternal(unrestricted, 'sqlite_sequence', ['name', 'seq'], `where name in (${names})`);
}

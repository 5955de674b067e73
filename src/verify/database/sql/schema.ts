// Has SQLite judge the schema, and decides how each of its objects is checked.

import { hasCode } from '../../../base/errors.js';
import type { Connection } from '../../../sql/connection.js';
import { now } from '../../../sql/vfs/backend.js';
import { moduleOf } from '../../../sqlite/definitions.js';
import { formatVersion, type Header } from '../../../sqlite/header.js';
import { foldName, quoteName } from '../../../sqlite/quoting.js';
import { isVectorIndex, isVirtual, type SchemaObject } from '../../../sqlite/schema/model.js';
import { Schema, schemaObjectOf } from '../../../sqlite/schema/schema.js';
import type { FindingList } from '../findings.js';
import type { SchemaPlan, TreePlan } from '../rows/plan.js';
import type { ReadPage } from '../structure/page-reader.js';
import type { Evaluator } from './evaluator.js';
import { planTable } from './table-plan.js';
import { canCheck } from './virtual-tables.js';

/** The application has a function with the name of one of SQLite's, and of another kind. */
const FUNCTION_MISMATCH = /wrong number of arguments|non-deterministic functions|misuse of \w+ function/;
const UNKNOWN_SYNTAX = /syntax error|unrecognized token|unknown (table option|datatype)/;

/** Undefined if the schema is damaged. */
export function planSchema(evaluator: Evaluator, read: ReadPage, found: FindingList): SchemaPlan | undefined {
  const { header, supplied } = evaluator;
  const connection = evaluator.open(read);
  try {
    const { objects, complaint } = readObjects(connection, header, found) ?? {};
    if (!objects) return undefined;
    const schema = new Schema(
      complaint ? objects.filter((object) => isKnown(connection, object)) : objects,
      header,
    );
    const tables = schema.all.flatMap((object) => (isVirtual(object) ? [] : (schema.table(object) ?? [])));
    const defined = new Set(
      tables.flatMap((table) => [table, ...table.indexes]).map(({ name }) => foldName(name)),
    );
    const others = objects.filter(
      ({ type, name, root }) => root !== 0 && /^(table|index)$/.test(type) && !defined.has(foldName(name)),
    );
    const otherTrees = others.map(({ type, name, root }) => structureOf(`${type} ${quoteName(name)}`, root));
    if (complaint && others.length === 0)
      found.skip('part of the schema', `this SQLite cannot read it: ${complaint}`);
    for (const { label } of otherTrees) {
      if (complaint)
        found.skip(`the rows of ${label}`, `this SQLite cannot read its definition: ${complaint}`);
      else found.fault(`the schema does not define ${label}`);
    }
    for (const { name, root } of tables.flatMap(({ indexes }) => indexes.filter(isVectorIndex))) {
      otherTrees.push(structureOf(`index ${quoteName(name)}`, root));
      found.skip(
        `the inner structure of vector index ${quoteName(name)}`,
        storedOnly("libSQL's vector search"),
      );
    }
    const context = { connection, supplied, found };
    const virtualTables = virtualTablesIn(objects, found);
    return { objects, tables: tables.map((table) => planTable(table, context)), otherTrees, virtualTables };
  } finally {
    now(connection.close());
  }
}

const structureOf = (label: string, root: number): TreePlan => ({
  label,
  root,
  isTable: undefined,
  digests: [],
});
const storedOnly = (lacking: string) =>
  `this build of SQLite cannot check ${lacking}; the tables that store it were checked`;

/** Those that their module can check. */
function virtualTablesIn(objects: readonly SchemaObject[], found: FindingList): SchemaObject[] {
  return objects.filter(isVirtual).filter(({ name, sql }) => {
    const module = moduleOf(sql);
    // A vocabulary stores nothing.
    if (!canCheck(module) && module !== 'fts5vocab')
      found.skip(
        `the inner structure of virtual table ${quoteName(name)}`,
        storedOnly(`the ${module} module`),
      );
    return canCheck(module);
  });
}

/** Whether SQLite could read its definition. */
function isKnown(connection: Connection, object: SchemaObject): boolean {
  if (object.root === 0) return true;
  const pragma = object.type === 'table' ? 'table_xinfo' : 'index_xinfo';
  return now(connection.all(`pragma main.${pragma}(${quoteName(object.name)})`)).length > 0;
}

/** `complaint` is set if SQLite cannot read a definition that the primary may have understood. */
function readObjects(connection: Connection, header: Header, found: FindingList) {
  for (let complaint: string | undefined; ; ) {
    try {
      const rows = now(connection.all('select type, name, tbl_name, rootpage, sql from sqlite_schema'));
      return { objects: rows.map((row) => schemaObjectOf(row, header.encoding)), complaint };
    } catch (error) {
      if (!hasCode(error, 'DATABASE_CORRUPT', 'SQL_ERROR')) throw error;
      const isNewer = header.writerVersion > connection.sqlite.version && UNKNOWN_SYNTAX.test(error.message);
      if (complaint || !(isNewer || FUNCTION_MISMATCH.test(error.message)))
        return void found.fault(error.message);
      complaint = error.message.replace(/^malformed database schema \(.*?\) - /s, '');
      if (isNewer) complaint += ` (it was written by SQLite ${formatVersion(header.writerVersion)})`;
      now(connection.all('pragma writable_schema = on'));
    }
  }
}

// Reads the schema and decides how each of its objects is checked.
import { hasCode } from '../../../base/errors.js';
import { BUILT_IN_COLLATIONS } from '../../../sqlite/collations.js';
import { moduleOf } from '../../../sqlite/definitions.js';
import { formatVersion, type Header } from '../../../sqlite/header.js';
import { tokenize } from '../../../sqlite/lexer.js';
import { foldName, quoteName } from '../../../sqlite/quoting.js';
import type { SqlValue } from '../../../sqlite/values.js';
import type { FindingList } from '../findings.js';
import type { SchemaEntry, SchemaPlan } from '../rows/plan.js';
import type { ReadPage } from '../structure/page-reader.js';
import type { Setup } from '../threads/setup.js';
import type { LocalConnection, LocalSqlite } from './connection.js';
import { connect } from './evaluator.js';
import { collationsIn } from './expression.js';
import { planTable } from './table-plan.js';

/** The application has a function with the name of one of SQLite's, and of another kind. */
const FUNCTION_MISMATCH = /wrong number of arguments|non-deterministic functions|misuse of \w+ function/;
const UNKNOWN_SYNTAX = /syntax error|unrecognized token|unknown (table option|datatype)/;

/** Undefined if the schema is damaged. */
export function planSchema(
  sqlite: LocalSqlite,
  read: ReadPage,
  header: Header,
  setup: Setup,
  found: FindingList,
): SchemaPlan | undefined {
  const withConnection = <T>(missingCollations: string[], work: (connection: LocalConnection) => T): T => {
    const connection = connect(sqlite, read, { header, setup, missingCollations });
    try {
      return work(connection);
    } finally {
      connection.close();
    }
  };
  const schema = withConnection([], (connection) => readEntries(connection, header, found));
  if (!schema) return undefined;
  const { entries, complaint } = schema;
  const named = new Set(
    entries.flatMap(({ sql }) => (/collate/i.test(sql) ? collationsIn([...tokenize(sql)]) : [])),
  );
  const missingCollations = [...named].filter(
    (name) => !BUILT_IN_COLLATIONS.has(name) && !setup.collations.has(name),
  );
  const byName = new Map(
    entries.filter(({ type }) => type !== 'trigger').map((entry) => [foldName(entry.name), entry]),
  );
  const isVirtual = ({ type, sql }: SchemaEntry) => type === 'table' && moduleOf(sql) !== '';

  const tables = withConnection(missingCollations, (connection) => {
    connection.exec('pragma writable_schema = on; pragma temp_store = memory');
    const context = { connection, encoding: header.encoding, entries: byName, missingCollations, found };
    return entries.flatMap(
      (entry) => (entry.type === 'table' && !isVirtual(entry) && planTable(entry, context)) || [],
    );
  });

  const planned = new Set(
    tables.flatMap(({ name, indexes }) => [name, ...indexes.map((index) => index.name)]).map(foldName),
  );
  const otherTrees = entries
    .filter(
      ({ type, name, root }) => root !== 0 && /^(table|index)$/.test(type) && !planned.has(foldName(name)),
    )
    .map(({ type, name, root }) => ({
      label: `${type} ${quoteName(name)}`,
      root,
      isTable: undefined,
      digests: [],
    }));
  if (complaint && otherTrees.length === 0)
    found.skip('part of the schema', `this SQLite cannot read it: ${complaint}`);
  for (const { label } of otherTrees) {
    if (complaint) found.skip(`the rows of ${label}`, `this SQLite cannot read its definition: ${complaint}`);
    else found.fault(`the schema does not define ${label}`);
  }

  const fullTextTables: string[] = [];
  for (const { name, sql } of entries.filter(isVirtual)) {
    const module = moduleOf(sql);
    const reason = `this build of SQLite has no ${module} module; the tables that store it were checked`;
    if (module === 'fts5') fullTextTables.push(name);
    else if (module !== 'fts5vocab')
      found.skip(`the inner structure of virtual table ${quoteName(name)}`, reason);
  }
  return { entries, tables, otherTrees, fullTextTables, missingCollations };
}

/** `complaint` is set if SQLite cannot read a definition that the primary may have understood. */
function readEntries(connection: LocalConnection, header: Header, found: FindingList) {
  const read = () =>
    connection
      // As text, which is how SQLite reads them even if they are blobs.
      .all<SqlValue[]>(
        "select type || '', name || '', tbl_name || '', rootpage || '', sql || '' from sqlite_schema",
      )
      .map(([type, name, table, root, sql]) => ({
        type: foldName(String(type)),
        name: String(name),
        table: String(table),
        root: Number(root) || 0,
        sql: String(sql ?? ''),
      }));
  let complaint: string | undefined;
  for (;;) {
    try {
      return { entries: read() satisfies SchemaEntry[], complaint };
    } catch (error) {
      if (!hasCode(error, 'DATABASE_CORRUPT', 'SQL_ERROR')) throw error;
      const isNewer = header.writerVersion > connection.version && UNKNOWN_SYNTAX.test(error.message);
      if (complaint || !(isNewer || FUNCTION_MISMATCH.test(error.message))) {
        found.fault(error.message);
        return undefined;
      }
      complaint = error.message.replace(/^malformed database schema \(.*?\) - /s, '');
      if (isNewer) complaint += ` (it was written by SQLite ${formatVersion(header.writerVersion)})`;
      connection.exec('pragma writable_schema = on');
    }
  }
}

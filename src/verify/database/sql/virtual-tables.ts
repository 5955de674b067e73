// A module's own check of its virtual table. FTS5's cuts each row into words again.

import { hasCode } from '../../../base/errors.js';
import { BUILT_INS } from '../../../sql/built-ins.js';
import type { Connection } from '../../../sql/connection.js';
import { now } from '../../../sql/vfs/backend.js';
import { moduleOf } from '../../../sqlite/definitions.js';
import { quoteName } from '../../../sqlite/quoting.js';
import type { SchemaObject } from '../../../sqlite/schema/model.js';
import type { FindingList } from '../findings.js';
import { attempt, type Evaluator } from './evaluator.js';

/** The application's own tokenizer, or what only a newer FTS5 knows. */
const BEYOND_US = /tokenizer|unrecognized (column )?option|invalid fts5 file format \(found [6-9],/;
const NOT_CHECKED = /^not checked: /;
const DIFFERS_FROM_ROWS = /checksum mismatch|malformed inverted index/;

export function canCheck(module: string): boolean {
  return module === 'fts5' || BUILT_INS.some((known) => known.kind === 'module' && known.name === module);
}

export function checkVirtualTable(
  evaluator: Evaluator,
  { name, sql }: SchemaObject,
  found: FindingList,
): void {
  (moduleOf(sql) === 'fts5' ? checkFullText : checkByModule)(evaluator, name, found);
}

function checkByModule(evaluator: Evaluator, name: string, found: FindingList): void {
  const what = `the inner structure of virtual table ${quoteName(name)}`;
  attempt(found, what, () => {
    const connection = evaluator.connection();
    const complaints = integrityCheck(connection, name);
    for (const complaint of complaints) {
      if (NOT_CHECKED.test(complaint)) found.skip(what, complaint.replace(NOT_CHECKED, ''));
      else found.fault(`${what}: ${complaint}`);
    }
    // A module with no check of its own still fails on a row that it cannot read.
    if (complaints.length === 0)
      now(connection.each(`select * from main.${quoteName(name)}`, [], (row) => row.values()));
  });
}

function checkFullText(evaluator: Evaluator, name: string, found: FindingList): void {
  const what = `the full-text index of ${quoteName(name)}`;
  attempt(found, what, () => {
    let complaints: string[] = [];
    for (const dialect of evaluator.dialects()) {
      complaints = complaintsAbout(evaluator.connection(dialect), name);
      if (!DIFFERS_FROM_ROWS.test(complaints[0] ?? '')) break;
    }
    const [first = ''] = complaints;
    if (BEYOND_US.test(first)) found.skip(what, first);
    else if (DIFFERS_FROM_ROWS.test(first) && holdsMoreThanText(evaluator.connection(), name))
      found.skip(
        what,
        'it differs from its rows, but versions of SQLite find other words in a REAL or a blob',
      );
    else for (const complaint of complaints) found.fault(`${what}: ${complaint}`);
  });
}

function complaintsAbout(connection: Connection, name: string): string[] {
  try {
    // Only a query says which tokenizer is missing.
    now(connection.all(`select rowid from main.${quoteName(name)}('a') limit 1`));
  } catch (error) {
    if (!hasCode(error, 'SQL_ERROR', 'DATABASE_CORRUPT')) throw error;
    if (BEYOND_US.test(error.message)) return [error.message];
  }
  return integrityCheck(connection, name);
}

function integrityCheck(connection: Connection, name: string): string[] {
  try {
    const rows = now(connection.all<[string]>(`pragma main.integrity_check(${quoteName(name)})`));
    return rows
      .flatMap(([text]) => text.split('\n'))
      .filter((line) => !/^ok$|^\*\*\* in|^In RTree /.test(line));
  } catch (error) {
    if (!hasCode(error, 'SQL_ERROR', 'DATABASE_CORRUPT')) throw error;
    return [error.message];
  }
}

function holdsMoreThanText(connection: Connection, name: string): boolean {
  const content = quoteName(`${name}_content`);
  const tests = now(connection.all<[bigint, string]>(`pragma main.table_info(${content})`)).map(
    ([, column]) => `typeof(${quoteName(column)}) in ('real', 'blob')`,
  );
  if (tests.length === 0) return false;
  return now(connection.all(`select 1 from main.${content} where ${tests.join(' or ')} limit 1`)).length > 0;
}

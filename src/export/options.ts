import { invalid } from '../base/errors.js';
import type { Target } from '../base/point.js';
import type { BackupOptions } from '../client/backup-options.js';
import { parseRows } from '../history/table/selector.js';
import { readPoint } from '../platform/node/open-replica.js';
import { assertPast, checkRole } from '../sql/access/role.js';
import { splitStatements } from '../sqlite/statements.js';
import type { ExportOptions } from './api.js';

/** Refuses options that make no sense, before anything is read. Gives the point to export. */
export async function readOptions(options: ExportOptions): Promise<Target> {
  const { tables, sql, rows, related, links, role } = options;
  const isList = (list: unknown) => Array.isArray(list) && list.every((item) => typeof item === 'string');
  if (tables !== undefined && (!isList(tables) || tables.length === 0))
    throw invalid('tables must be an array of one or more names');
  if (links !== undefined && !isList(links)) throw invalid('links must be an array of strings');
  if (sql !== undefined && (typeof sql !== 'string' || splitStatements(sql).statements.length !== 1))
    throw invalid('sql must be one query');
  if (sql !== undefined && (tables ?? rows) !== undefined)
    throw invalid('give either sql, or tables and rows');
  if (related && rows === undefined) throw invalid('related needs rows to start from');
  if (links?.length && !related) throw invalid('links are of use only with related');
  if (rows !== undefined) parseRows(rows);
  if (role !== undefined) checkRole(role);
  const target = await readPoint(options.at ?? 'latest', options);
  if (target.kind !== 'latest') assertPast(role);
  return target;
}

/** For opening the replica. The role applies to the connection that reads the rows. */
export function withoutRole({ role: _, ...others }: ExportOptions): BackupOptions {
  return others;
}

// `litetap/drizzle`
import {
  createTableRelationsHelpers,
  DefaultLogger,
  type DrizzleConfig,
  extractTablesRelationalConfig,
} from 'drizzle-orm';
import { SQLiteAsyncDialect } from 'drizzle-orm/sqlite-core';
import { SqliteRemoteDatabase } from 'drizzle-orm/sqlite-proxy';
import { LitetapError } from '../base/errors.js';
import type { Database } from '../client/api.js';
import { LitetapSession } from './drizzle-session.js';
import { checkHandle } from './handle.js';

export type LitetapDatabase<Schema extends Record<string, unknown> = Record<string, never>> =
  SqliteRemoteDatabase<Schema> & { readonly $client: Database };

/** Drizzle on a replica. The handle stays yours to close. */
export function drizzle<Schema extends Record<string, unknown> = Record<string, never>>(
  database: Database,
  config: Omit<DrizzleConfig<Schema>, 'cache'> = {},
): LitetapDatabase<Schema> {
  if ((config as DrizzleConfig<Schema>).cache) {
    const why = "Drizzle's cache is emptied by writes, and would never see those of the primary";
    throw new LitetapError('UNSUPPORTED', `the cache option is not supported: ${why}`);
  }
  const dialect = new SQLiteAsyncDialect({ casing: config.casing });
  const logger = config.logger === true ? new DefaultLogger() : config.logger || undefined;
  const schema = config.schema && relationsOf(config.schema);
  const session = new LitetapSession({ database: checkHandle(database), dialect, schema, logger });
  const db = new SqliteRemoteDatabase('async', dialect, session, schema as never);
  return Object.assign(db as unknown as SqliteRemoteDatabase<Schema>, { $client: database });
}

function relationsOf(fullSchema: Record<string, unknown>) {
  const { tables, tableNamesMap } = extractTablesRelationalConfig(fullSchema, createTableRelationsHelpers);
  return { fullSchema, schema: tables, tableNamesMap };
}

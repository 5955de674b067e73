import { is, type Logger, type RelationalSchemaConfig, type TablesRelationalConfig } from 'drizzle-orm';
import type { SQLiteAsyncDialect, SQLiteTransactionConfig } from 'drizzle-orm/sqlite-core';
import { SQLiteRaw } from 'drizzle-orm/sqlite-core/query-builders/raw';
import {
  type AsyncBatchRemoteCallback,
  type PreparedQueryConfig,
  type RemoteCallback,
  type RemotePreparedQuery,
  SQLiteProxyTransaction,
  SQLiteRemoteSession,
} from 'drizzle-orm/sqlite-proxy';
import { LitetapError } from '../base/errors.js';
import type { Database, Queryable, Transaction } from '../client/api.js';
import { READ_ONLY_MESSAGE } from '../sql/vfs/pragmas.js';

type RemoteSession = SQLiteRemoteSession<Record<string, unknown>, TablesRelationalConfig>;
type DrizzleTransaction = SQLiteProxyTransaction<Record<string, unknown>, TablesRelationalConfig>;

interface Settings {
  readonly database: Database;
  readonly dialect: SQLiteAsyncDialect;
  readonly schema: RelationalSchemaConfig<TablesRelationalConfig> | undefined;
  readonly logger: Logger | undefined;
}

/** Drizzle maps a built query's columns by position, which keeps equal names apart. Raw SQL gives objects. */
function runOn(target: Queryable, isRaw: boolean): RemoteCallback {
  return async (sql, params, method) => {
    const options = { rowMode: isRaw && method !== 'values' ? 'object' : 'array' } as const;
    const rows = await (method === 'get'
      ? target.get(sql, params, options)
      : target.all(sql, params, options));
    return { rows: rows as unknown[] };
  };
}

/** Drizzle's session for remote SQLite, which would send `begin` to whichever connection is free. */
export class LitetapSession extends SQLiteRemoteSession<Record<string, unknown>, TablesRelationalConfig> {
  readonly #settings: Settings;
  readonly #tx: Transaction | undefined;

  constructor(settings: Settings, tx?: Transaction) {
    super(runOn(tx ?? settings.database, false), settings.dialect, settings.schema);
    this.#settings = settings;
    this.#tx = tx;
  }

  override prepareQuery<T extends Omit<PreparedQueryConfig, 'run'>>(
    ...args: Parameters<RemoteSession['prepareQuery']>
  ): RemotePreparedQuery<T> {
    const [, fields, , , mapper] = args;
    const run = runOn(this.#tx ?? this.#settings.database, !fields && !mapper);
    // Its own version only hides our error and its code behind "Failed query".
    const queryWithCache = (_sql: string, _params: unknown[], query: () => unknown) => query();
    return Object.assign(this.#plain(run).prepareQuery<T>(...args), { queryWithCache });
  }

  override async transaction<T>(
    work: (tx: DrizzleTransaction) => Promise<T>,
    config?: SQLiteTransactionConfig,
  ): Promise<T> {
    const { database, dialect, schema } = this.#settings;
    if (config?.behavior && config.behavior !== 'deferred') {
      throw new LitetapError(
        'READ_ONLY',
        `an ${config.behavior} transaction is for writing: ${READ_ONLY_MESSAGE}`,
      );
    }
    return database.transaction((tx) =>
      work(new SQLiteProxyTransaction('async', dialect, new LitetapSession(this.#settings, tx), schema)),
    );
  }

  override batch(queries: Parameters<RemoteSession['batch']>[0]): Promise<unknown[]> {
    const { database, logger } = this.#settings;
    return database.transaction((tx) => {
      const runAll: AsyncBatchRemoteCallback = (built) =>
        Promise.all(
          built.map(({ sql, params, method }, index) => {
            const isRaw = is(queries[index], SQLiteRaw);
            logger?.logQuery(sql, params);
            // Of a raw `get`, Drizzle picks the first row itself.
            return runOn(tx, isRaw)(sql, params, isRaw && method === 'get' ? 'all' : method);
          }),
        );
      return this.#plain(runOn(tx, false), runAll).batch(queries);
    });
  }

  #plain(run: RemoteCallback, runAll?: AsyncBatchRemoteCallback): RemoteSession {
    const { dialect, schema, logger } = this.#settings;
    return new SQLiteRemoteSession(run, dialect, schema, runAll, { logger });
  }
}

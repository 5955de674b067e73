// One query on many databases, and a second one over all of their rows.
import { LitetapError, throwIfAborted, toLitetapError } from '../base/errors.js';
import { LATEST } from '../base/point.js';
import type {
  Connection,
  OpenOptions,
  Parameters,
  Queryable,
  QueryOptions,
  RowIterator,
  SqlValue,
} from '../client/api.js';
import { Handle } from '../client/handle.js';
import type { Runtime } from '../client/runtime.js';
import { mapDatabases } from '../directory/map-databases.js';
import { plainSnapshot, snapshotStore } from '../formats/ltx/plain-snapshot.js';
import { openReplica } from '../platform/node/open-replica.js';
import { foldName, quoteName } from '../sqlite/quoting.js';

/** One insert takes rows up to either of these. */
const BATCH = { values: 4096, bytes: 2 * 2 ** 20 };
const EXACT = { rowMode: 'array', integers: 'bigint' } as const;

/** A database that is ready for the query. */
export interface Opened {
  readonly db: Queryable;
  close(): void | Promise<void>;
}

export interface AcrossQuery<Db extends Opened = Opened> {
  readonly names: readonly string[];
  open(name: string, signal: AbortSignal): Promise<Db>;
  readonly sql: string;
  readonly params?: Parameters;
  /** For the statement on each database. Its signal cancels the whole. */
  readonly options?: QueryOptions;
  readonly concurrency?: number;
  /** Hears of a database that failed, after which the rest go on. Without it, the first failure ends the whole. */
  onFailure?(database: string, error: LitetapError): void;
}

/** One database's result. INTEGER is bigint, and REAL is number. */
export interface Part<Db extends Opened> {
  readonly database: string;
  readonly opened: Db;
  readonly columns: string[];
  readonly rows: RowIterator<SqlValue[]>;
}

/** Hands `take` each database's rows, in name order. The next ones run ahead only as far as their first rows. */
export async function forEachResult<Db extends Opened>(
  query: AcrossQuery<Db>,
  take: (part: Part<Db>) => Promise<void>,
): Promise<void> {
  const { names, sql, params, options, concurrency, onFailure } = query;
  const waiting = new Set<Db>();
  const release = (opened: Db) => (waiting.delete(opened) ? opened.close() : undefined);
  const start = async (database: string, signal: AbortSignal): Promise<Part<Db>> => {
    const opened = await query.open(database, signal);
    waiting.add(opened);
    try {
      const rows = opened.db.iterate<SqlValue[]>(sql, params, { ...options, ...EXACT, signal });
      return { database, opened, rows, columns: (await rows.info()).columns };
    } catch (error) {
      await release(opened);
      throw error;
    }
  };
  try {
    for await (const outcome of mapDatabases(names, start, { concurrency, signal: options?.signal })) {
      try {
        if (!outcome.ok) throw outcome.error;
        await take(outcome.value).finally(() => outcome.value.rows.return());
      } catch (cause) {
        throwIfAborted(options?.signal);
        const error = toLitetapError(cause, 'STORE_UNAVAILABLE');
        if (!onFailure)
          throw new LitetapError(error.code, `${outcome.database}: ${error.message}`, { cause });
        onFailure(outcome.database, error);
      } finally {
        if (outcome.ok) await release(outcome.value.opened);
      }
    }
  } finally {
    await Promise.all([...waiting].map(release));
  }
}

export interface GatherOptions<Db extends Opened> {
  /** The workers to use, and so their limit on temp tables. Default: one of its own, made from `settings`. */
  readonly runtime?: Runtime;
  readonly settings?: Pick<OpenOptions, 'setup' | 'limits' | 'trace'>;
  /** Hears of each database whose rows have all been taken. */
  onGathered?(part: Part<Db>): void | Promise<void>;
}

/**
 * Lends `work` a connection on which the table `results` holds the rows of `query` from every database, after a column
 * `database`. Nothing else can be read there. It is a temp table, so it spills to disk.
 */
export async function withResults<Db extends Opened, T>(
  query: AcrossQuery<Db>,
  { runtime, settings, onGathered }: GatherOptions<Db>,
  work: (connection: Connection) => Promise<T>,
): Promise<T> {
  const empty = plainSnapshot(
    { txid: 1n, time: Date.now(), pageSize: 4096, pageCount: 0 },
    async () => new Uint8Array(),
  );
  const options = { ...settings, workers: 1, hydrate: false };
  const open = await openReplica(snapshotStore('results', empty), options, { runtime, warmUp: true });
  try {
    const connection = await (await Handle.at(open, LATEST)).connection();
    const table = new ResultsTable(connection, { ...EXACT, signal: query.options?.signal });
    await forEachResult(query, async (part) => {
      await table.add(part);
      await onGathered?.(part);
    });
    if (table.first) return await work(connection);
    throw new LitetapError('REPLICA_EMPTY', 'no database gave a result, so there is nothing to work on');
  } finally {
    await open.close();
  }
}

class ResultsTable {
  first: Pick<Part<Opened>, 'database' | 'columns'> | undefined;
  readonly #connection: Connection;
  readonly #options: QueryOptions;

  constructor(connection: Connection, options: QueryOptions) {
    this.#connection = connection;
    this.#options = options;
  }

  /** All of a database's rows, or none. */
  async add({ database, columns, rows }: Part<Opened>): Promise<void> {
    if (!this.first)
      await this.#run(`create temp table results (${distinct(['database', ...columns]).map(quoteName)})`);
    this.first ??= { database, columns };
    assertSameColumns(this.first, columns, 'name the columns');
    const tuple = `(?${',?'.repeat(columns.length)})`;
    let [values, bytes, hasWritten] = [[] as SqlValue[], 0, false];
    const flush = async () => {
      const tuples = new Array(values.length / (columns.length + 1)).fill(tuple);
      if (tuples.length > 0) await this.#run(`insert into results values ${tuples}`, values);
      [values, bytes, hasWritten] = [[], 0, true];
    };
    try {
      for await (const row of rows) {
        values.push(database, ...row);
        for (const value of row)
          bytes += typeof value === 'string' || value instanceof Uint8Array ? value.length : 0;
        if (values.length >= BATCH.values || bytes >= BATCH.bytes) await flush();
      }
      await flush();
    } catch (error) {
      if (hasWritten) await this.#run('delete from results where database = ?', [database]);
      throw error;
    }
  }

  async #run(sql: string, params?: SqlValue[]): Promise<void> {
    await this.#connection.all(sql, params, this.#options);
  }
}

export function assertSameColumns(
  first: Pick<Part<Opened>, 'database' | 'columns'>,
  columns: readonly string[],
  advice: string,
): void {
  if (JSON.stringify(columns) === JSON.stringify(first.columns)) return;
  throw new LitetapError('SQL_ERROR', `its columns differ from those of ${first.database}; ${advice}`);
}

/** A name that is taken gets `:1` and so on, as in a subquery's result. */
function distinct(names: readonly string[]): string[] {
  const taken = new Set<string>();
  return names.map((name) => {
    let free = name;
    for (let number = 1; taken.has(foldName(free)); number++) free = `${name}:${number}`;
    taken.add(foldName(free));
    return free;
  });
}

import { hasCode, LitetapError } from '../../base/errors.js';
import type { Connection, Database, Parameters, QueryOptions, Result, SqlValue } from '../../client/api.js';
import { invalid } from '../http/failures.js';
import type { Message } from './protocol.js';

const MOST_STORED_SQL = 256 * 1024;
const STORED_SQL_OVERHEAD = 64;
const LEADING_COMMENT = /\s*(--[^\n]*|\/\*[\s\S]*?(\*\/|$))/y;
/** SQLite does not know READONLY, and the others ask for a write lock, which clients do by default. */
const BEGIN = /^begin(\s+(deferred|immediate|exclusive|transaction|readonly))*[\s;]*$/i;
const TRANSACTION_CONTROL = /^(begin|commit|end|rollback|release)\b/i;

/** One client's session. It takes a connection only once it has state to keep. */
export class Stream {
  isClosed = false;
  /** The replica's own handle, which always follows. */
  readonly db: Database;
  readonly name: string | undefined;
  readonly #handle: Database;
  readonly #stored = new Map<number, string>();
  #storedSize = 0;
  #connection: Connection | undefined;
  /** The TXID of the transaction that the client has begun and not ended. */
  #snapshot: string | undefined;

  /** `handle` is this stream's alone, so it may travel. */
  constructor(name: string | undefined, db: Database, handle: Database) {
    this.name = name;
    this.db = db;
    this.#handle = handle;
  }

  get hasConnection(): boolean {
    return this.#connection !== undefined;
  }

  get inTransaction(): boolean {
    return this.#connection?.inTransaction ?? false;
  }

  async run(sql: string, params: Parameters, options: QueryOptions): Promise<Result<SqlValue[]>> {
    const bare = withoutLeadingComments(sql);
    const isBegin = BEGIN.test(bare);
    if (isBegin) await this.#connect();
    const snapshot = TRANSACTION_CONTROL.test(bare) ? undefined : this.#snapshot;
    const result = await this.#query(isBegin ? 'begin' : sql, params, options);
    // SQLite rolls back by itself after some errors, and a client may not notice.
    if (snapshot && result.txid !== snapshot)
      throw new LitetapError('SNAPSHOT_EXPIRED', 'an earlier error ended the transaction; begin another');
    this.#snapshot = this.inTransaction ? result.txid : snapshot;
    return result;
  }

  describe(sql: string, options: QueryOptions) {
    return (this.#connection ?? this.#handle).describe(sql, options);
  }

  /** The text that a message gives, or names. */
  sqlOf({ sql, sql_id: id }: Message): string {
    if ((sql ?? undefined) === undefined && typeof id === 'number') {
      const stored = this.#stored.get(id);
      if (stored === undefined) throw invalid(`no SQL is stored under sql_id ${id}`);
      return stored;
    }
    if (typeof sql !== 'string' || (id ?? undefined) !== undefined)
      throw invalid('give either sql or sql_id');
    return sql;
  }

  store({ sql, sql_id: id }: Message): void {
    if (typeof id !== 'number' || typeof sql !== 'string') throw invalid('store_sql needs sql and sql_id');
    if (this.#stored.has(id)) throw invalid(`sql_id ${id} is in use`);
    const size = this.#storedSize + sql.length + STORED_SQL_OVERHEAD;
    if (size > MOST_STORED_SQL)
      throw new LitetapError('LIMIT_EXCEEDED', `a stream may store ${MOST_STORED_SQL} characters of SQL`);
    this.#stored.set(id, sql);
    this.#storedSize = size;
  }

  forget({ sql_id: id }: Message): void {
    if (typeof id !== 'number') throw invalid('close_sql needs sql_id');
    const sql = this.#stored.get(id);
    if (sql !== undefined) this.#storedSize -= sql.length + STORED_SQL_OVERHEAD;
    this.#stored.delete(id);
  }

  close(): void {
    this.isClosed = true;
    void this.#connection?.close();
    this.#connection = undefined;
  }

  async #query(sql: string, params: Parameters, options: QueryOptions): Promise<Result<SqlValue[]>> {
    const all = { ...options, rowMode: 'array', integers: 'bigint' } as const;
    try {
      return await (this.#connection ?? this.#handle).query<SqlValue[]>(sql, params, all);
    } catch (error) {
      if (!hasCode(error, 'NEEDS_CONNECTION')) throw error;
      return (await this.#connect()).query<SqlValue[]>(sql, params, all);
    }
  }

  async #connect(): Promise<Connection> {
    try {
      this.#connection ??= await this.#handle.connection();
    } catch (error) {
      if (!hasCode(error, 'BUSY')) throw error;
      throw new LitetapError('BUSY', 'too busy: too many transactions are open (--max-transactions)');
    }
    return this.#connection;
  }
}

function withoutLeadingComments(sql: string): string {
  let start = 0;
  for (LEADING_COMMENT.lastIndex = 0; LEADING_COMMENT.test(sql); ) start = LEADING_COMMENT.lastIndex;
  return sql.slice(start).trim();
}

import { randomUUID } from 'node:crypto';
import { hasCode, LitetapError } from '../../base/errors.js';
import type { Target } from '../../base/point.js';
import type { Database, Description, Parameters, QueryOptions, Result, SqlValue } from '../../client/api.js';
import type { DedicatedConnection } from '../../client/dedicated.js';
import { FixedState } from '../../service/serving/fixed-state.js';
import { keywordOf, tokenize } from '../../sqlite/lexer.js';
import { classify } from '../../sqlite/statements.js';
import { atPoint } from '../databases/points.js';
import { invalid } from '../http/failures.js';
import type { DeclaredTypes } from './column-types.js';
import type { Message } from './protocol.js';
import type { Streams } from './streams.js';

const MOST_STORED_SQL = 256 * 1024;
const STORED_SQL_OVERHEAD = 64;
/** SQLite does not know READONLY, and the others ask for a write lock, which clients do by default. */
const BEGIN_WORDS = new Set(['begin', 'deferred', 'immediate', 'exclusive', 'transaction', 'readonly', ';']);
const TRANSACTION_CONTROL = new Set(['begin', 'commit', 'end', 'rollback', 'release']);

type Options = QueryOptions & { readonly signal: AbortSignal };
export type Typed<T> = T & { readonly types: DeclaredTypes };

/** One client's session. It takes a connection only once it has state to keep. */
export class Stream {
  isClosed = false;
  /** The part of the URL that names the database and the point. */
  readonly address: string;
  /** The replica's own handle, which always follows. */
  readonly db: Database;
  /** The point in the URL. */
  readonly at: Target;
  readonly #streams: Streams;
  readonly #stored = new Map<number, string>();
  #storedSize = 0;
  /** At the latest point, this stream's alone, so that it may travel. At another, that of its connection. */
  #handle: Database | undefined;
  #connection: DedicatedConnection | undefined;
  #releaseConnection: (() => void) | undefined;
  /** Changes whenever the connection's temp tables may have. */
  #tempVersion = '';
  /** The state of the transaction that the client has begun and not ended. */
  #snapshot: { readonly txid: string; readonly state: FixedState } | undefined;

  constructor(streams: Streams, address: string, db: Database, at: Target) {
    this.#streams = streams;
    this.address = address;
    this.db = db;
    this.at = at;
  }

  get hasConnection(): boolean {
    return this.#connection !== undefined;
  }

  get inTransaction(): boolean {
    return this.#connection?.inTransaction ?? false;
  }

  /** Whether SQL has taken it to the past. */
  get isTravelling(): boolean {
    return this.at.kind === 'latest' && (this.#handle?.status().travelling ?? false);
  }

  /** Whether a new stream would answer differently. */
  get hasState(): boolean {
    const isInUse = this.inTransaction || this.#snapshot !== undefined || this.#connection?.isDirty;
    return isInUse || this.#stored.size > 0 || this.isTravelling;
  }

  run(sql: string, params: Parameters, options: Options): Promise<Typed<Result<SqlValue[]>>> {
    const { verb, isQuery, travels } = classify(sql);
    if (travels && this.at.kind !== 'latest')
      throw invalid('the point in this URL holds for every statement; connect without it to travel by SQL');
    const isBegin =
      verb === 'begin' &&
      [...tokenize(sql)].every((token) => BEGIN_WORDS.has(keywordOf(token) ?? token.text));
    const snapshot = TRANSACTION_CONTROL.has(verb) ? undefined : this.#snapshot;
    return this.#using(options.signal, async (handle, current) => {
      if (isBegin) await this.#connect(handle);
      const before = this.#snapshot?.state ?? current();
      if (!isQuery || verb === 'pragma') this.#tempVersion = '';
      const result = await this.#query(handle, isBegin ? 'begin' : sql, params, options);
      // SQLite rolls back by itself after some errors, and a client may not notice.
      if (snapshot && result.txid !== snapshot.txid)
        throw new LitetapError('SNAPSHOT_EXPIRED', 'an earlier error ended the transaction; begin another');
      const state = before.position.txid === result.txid ? before : current();
      this.#snapshot = this.inTransaction ? { txid: result.txid, state } : snapshot;
      return { ...result, types: await this.#typesOf(sql, state, options.signal) };
    });
  }

  describe(sql: string, options: Options): Promise<Typed<Description>> {
    return this.#using(options.signal, async (handle, current) => ({
      ...(await (this.#connection ?? handle).describe(sql, options)),
      types: await this.#typesOf(sql, this.#snapshot?.state ?? current(), options.signal),
    }));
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
    this.#releaseConnection?.();
    this.#connection = undefined;
    this.#releaseConnection = undefined;
  }

  async #using<T>(
    signal: AbortSignal,
    work: (handle: Database, current: () => FixedState) => Promise<T>,
  ): Promise<T> {
    const on = (handle: Database) => FixedState.watching(handle, (current) => work(handle, current));
    if (this.at.kind === 'latest') this.#handle ??= await this.db.at('latest', { signal });
    return this.#handle ? on(this.#handle) : atPoint(this.db, this.at, { signal }, on);
  }

  #typesOf(sql: string, state: FixedState, signal: AbortSignal): Promise<DeclaredTypes> {
    const connection = this.#connection;
    if (!connection?.isDirty) return this.#streams.columnTypes.of(sql, { state }, signal);
    this.#tempVersion ||= randomUUID();
    return this.#streams.columnTypes.of(
      sql,
      { state, own: { connection, version: this.#tempVersion } },
      signal,
    );
  }

  async #query(
    handle: Database,
    sql: string,
    params: Parameters,
    options: Options,
  ): Promise<Result<SqlValue[]>> {
    const all = { ...options, rowMode: 'array', integers: 'bigint' } as const;
    try {
      return await (this.#connection ?? handle).query<SqlValue[]>(sql, params, all);
    } catch (error) {
      if (!hasCode(error, 'NEEDS_CONNECTION')) throw error;
      return (await this.#connect(handle)).query<SqlValue[]>(sql, params, all);
    }
  }

  async #connect(handle: Database): Promise<DedicatedConnection> {
    this.#releaseConnection ??= this.#streams.admitConnection();
    this.#connection ??= (await handle.connection()) as DedicatedConnection;
    this.#handle = handle;
    return this.#connection;
  }
}

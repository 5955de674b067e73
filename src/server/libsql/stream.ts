import { randomUUID } from 'node:crypto';
import { ignore } from '../../base/async.js';
import { hasCode, invalid, LitetapError } from '../../base/errors.js';
import type { Target } from '../../base/point.js';
import { formatTxid } from '../../base/txid.js';
import type { Description, Parameters, SqlValue } from '../../client/api.js';
import type { DedicatedConnection } from '../../client/dedicated.js';
import { type Moment, Timeline } from '../../replica/timeline.js';
import type { Call } from '../../service/operations/call.js';
import { atPoint } from '../../service/operations/points.js';
import type { Answer } from '../../service/operations/replies.js';
import { keywordOf, tokenize } from '../../sqlite/lexer.js';
import { classify } from '../../sqlite/statements.js';
import type { ColumnTypes, DeclaredTypes } from './column-types.js';
import type { Message, Typed } from './protocol.js';

const MOST_STORED_SQL = 256 * 1024;
const STORED_SQL_OVERHEAD = 64;
/** SQLite does not know READONLY, and the others ask for a write lock, which clients do by default. */
const BEGIN_WORDS = new Set(['begin', 'deferred', 'immediate', 'exclusive', 'transaction', 'readonly', ';']);
const TRANSACTION_CONTROL = new Set(['begin', 'commit', 'end', 'rollback', 'release']);

/** What the streams of one server share. */
export interface StreamHost {
  readonly columnTypes: ColumnTypes;
  /** Counts a stream's connection against the limit, until the returned function is called. */
  admitConnection(): () => void;
}

/** One client's session. It takes a connection only once it has state to keep. */
export class Stream {
  isClosed = false;
  /** The database, the point and the role. Its baton is good for no others. */
  readonly address: string;
  /** The point in the URL. */
  readonly at: Target;
  readonly #streams: StreamHost;
  readonly #releaseDatabase: () => void;
  readonly #stored = new Map<number, string>();
  #storedSize = 0;
  /** At the latest point, this stream's alone, so that it may travel. At another, that of its connection. */
  #timeline: Timeline | undefined;
  #connection: DedicatedConnection | undefined;
  #releaseConnection: (() => void) | undefined;
  /** Changes whenever the connection's temp tables may have. */
  #tempVersion = '';
  /** The state of the transaction that the client has begun and not ended, even if SQLite has rolled it back. */
  #snapshot: Moment | undefined;

  constructor(streams: StreamHost, address: string, at: Target, releaseDatabase: () => void) {
    this.#streams = streams;
    this.address = address;
    this.#releaseDatabase = releaseDatabase;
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
    return this.at.kind === 'latest' && (this.#timeline?.status().travelling ?? false);
  }

  /** Whether a new stream would answer differently. */
  get hasState(): boolean {
    const isInUse = this.inTransaction || this.#snapshot !== undefined || this.#connection?.isDirty;
    return isInUse || this.#stored.size > 0 || this.isTravelling;
  }

  run(call: Call, sql: string, params: Parameters): Promise<Typed<Answer<SqlValue>>> {
    const { verb, isQuery, travels } = classify(sql);
    if (travels && this.at.kind !== 'latest')
      throw invalid('the point in this URL holds for every statement; connect without it to travel by SQL');
    const isBegin =
      verb === 'begin' &&
      [...tokenize(sql)].every((token) => BEGIN_WORDS.has(keywordOf(token) ?? token.text));
    const snapshot = TRANSACTION_CONTROL.has(verb) ? undefined : this.#snapshot;
    return this.#using(call, async (timeline) => {
      if (isBegin) await this.#connect(call, timeline);
      const before = this.#snapshot ?? timeline.now;
      if (!isQuery || verb === 'pragma') this.#tempVersion = '';
      const typesAt = (moment: Moment) => this.#typesOf(call, sql, Timeline.fixed(timeline.replica, moment));
      // Finding them may wait for a worker, and the rows would take up memory meanwhile.
      const types = await typesAt(before).catch(ignore);
      const result = await this.#query(call, timeline, isBegin ? 'begin' : sql, params);
      const moment = formatTxid(before.view.txid) === result.txid ? before : timeline.now;
      this.#snapshot = this.inTransaction ? moment : snapshot;
      return { ...result, types: types && moment === before ? types : await typesAt(moment) };
    });
  }

  describe(call: Call, sql: string): Promise<Typed<Description>> {
    return this.#using(call, async (timeline) => {
      const on = this.#connection ?? (await call.handle(timeline));
      const description = await on.describe(sql, { signal: call.signal });
      const state = Timeline.fixed(timeline.replica, this.#snapshot ?? timeline.now);
      return { ...description, types: await this.#typesOf(call, sql, state) };
    });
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
    this.#releaseDatabase();
    this.#connection = undefined;
    this.#releaseConnection = undefined;
  }

  async #using<T>(call: Call, work: (timeline: Timeline) => Promise<T>): Promise<T> {
    if (this.at.kind === 'latest') this.#timeline ??= await call.timelineAt(this.at);
    return this.#timeline ? work(this.#timeline) : atPoint(call, this.at, work);
  }

  #typesOf(call: Call, sql: string, state: Timeline): Promise<DeclaredTypes> {
    const connection = this.#connection;
    if (!connection?.isDirty) return this.#streams.columnTypes.of(call, sql, state);
    this.#tempVersion ||= randomUUID();
    return this.#streams.columnTypes.of(call, sql, state, { connection, version: this.#tempVersion });
  }

  async #query(call: Call, timeline: Timeline, sql: string, params: Parameters): Promise<Answer<SqlValue>> {
    try {
      const on = this.#connection ?? (await call.handle(timeline));
      return await on.query<SqlValue[]>(sql, params, call.statement());
    } catch (error) {
      if (!hasCode(error, 'NEEDS_CONNECTION')) throw error;
      return (await this.#connect(call, timeline)).query<SqlValue[]>(sql, params, call.statement());
    }
  }

  async #connect(call: Call, timeline: Timeline): Promise<DedicatedConnection> {
    this.#releaseConnection ??= this.#streams.admitConnection();
    this.#connection ??= (await (await call.handle(timeline)).connection()) as DedicatedConnection;
    this.#timeline = timeline;
    return this.#connection;
  }
}

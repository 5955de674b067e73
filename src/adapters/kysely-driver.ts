import type { CompiledQuery, DatabaseConnection, Driver, QueryResult, TransactionSettings } from 'kysely';
import { ignore } from '../base/async.js';
import { LitetapError } from '../base/errors.js';
import type { Database, Parameter, Queryable } from '../client/api.js';
import { READ_ONLY_MESSAGE } from '../sql/vfs/pragmas.js';
import { quoteName } from '../sqlite/quoting.js';
import { checkHandle } from './handle.js';

/** Costs nothing outside a transaction: each query goes to the handle's own pool. */
class LitetapConnection implements DatabaseConnection {
  readonly #database: Database;
  #target: Queryable;
  #endTransaction: () => Promise<void> = async () => undefined;

  constructor(database: Database) {
    this.#database = database;
    this.#target = database;
  }

  async executeQuery<R>({ sql, parameters }: CompiledQuery): Promise<QueryResult<R>> {
    return { rows: await this.#target.all<R>(sql, parameters as Parameter[]) };
  }

  async *streamQuery<R>({ sql, parameters }: CompiledQuery): AsyncIterableIterator<QueryResult<R>> {
    for await (const row of this.#target.iterate<R>(sql, parameters as Parameter[])) yield { rows: [row] };
  }

  /** Holds a `transaction()` open until `end`. */
  begin(): Promise<void> {
    return new Promise((begun, failed) => {
      const ended = this.#database.transaction(
        (tx) =>
          new Promise<void>((finish) => {
            this.#target = tx;
            this.#endTransaction = () => {
              finish();
              return ended.catch(ignore);
            };
            begun();
          }),
      );
      ended.catch(failed);
    });
  }

  end(): Promise<void> {
    this.#target = this.#database;
    return this.#endTransaction();
  }

  /** Savepoints can only undo changes to temp tables, but they do. */
  async savepoint(command: string, name: string): Promise<void> {
    await this.#target.all(`${command} ${quoteName(name)}`);
  }
}

export class LitetapDriver implements Driver {
  readonly #source: Database | (() => Promise<Database>);
  #database: Database | undefined;

  constructor(source: Database | (() => Promise<Database>)) {
    this.#source = typeof source === 'function' ? source : checkHandle(source);
  }

  async init(): Promise<void> {
    this.#database = typeof this.#source === 'function' ? checkHandle(await this.#source()) : this.#source;
  }

  async acquireConnection(): Promise<DatabaseConnection> {
    return new LitetapConnection(this.#database as Database);
  }

  /** One snapshot with no writes meets every isolation level. */
  async beginTransaction(connection: LitetapConnection, { accessMode }: TransactionSettings): Promise<void> {
    if (accessMode === 'read write') throw new LitetapError('READ_ONLY', READ_ONLY_MESSAGE);
    await connection.begin();
  }

  commitTransaction(connection: LitetapConnection): Promise<void> {
    return connection.end();
  }

  rollbackTransaction(connection: LitetapConnection): Promise<void> {
    return connection.end();
  }

  savepoint(connection: LitetapConnection, name: string): Promise<void> {
    return connection.savepoint('savepoint', name);
  }

  rollbackToSavepoint(connection: LitetapConnection, name: string): Promise<void> {
    return connection.savepoint('rollback to', name);
  }

  releaseSavepoint(connection: LitetapConnection, name: string): Promise<void> {
    return connection.savepoint('release', name);
  }

  releaseConnection(connection: LitetapConnection): Promise<void> {
    return connection.end();
  }

  async destroy(): Promise<void> {
    if (typeof this.#source === 'function') await this.#database?.close();
  }
}

// `litetap/browser`: the handle of `litetap`, with SQLite in a Web Worker and the store reached by `fetch`.
import './async-dispose.js';

export { type ErrorCode, LitetapError } from '../../base/errors.js';
export type {
  AtOptions,
  Connection,
  Database,
  DatabaseEvents,
  Description,
  HealthState,
  LiveOptions,
  LiveQuery,
  Logger,
  Parameter,
  Parameters,
  Point,
  Position,
  Queryable,
  QueryLimits,
  QueryOptions,
  QueryStats,
  Result,
  Row,
  RowIterator,
  SqlValue,
  StatementTrace,
  Stats,
  Status,
  Transaction,
  TransactionOptions,
  WaitOptions,
} from '../../client/api.js';
export { type Sql, sql } from '../../client/sql.js';
export type { S3Credentials } from '../../store/settings.js';
export type { ListOptions, ReadOptions, Store, StoreObject } from '../../store/store.js';
export { type OpenOptions, open } from './open.js';

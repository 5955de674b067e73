export type * from './backup/api.js';
export { type ErrorCode, LitetapError } from './base/errors.js';
export type {
  AtOptions,
  Connection,
  Database,
  DatabaseEvents,
  Description,
  FunctionOptions,
  HealthState,
  LiveOptions,
  LiveQuery,
  Logger,
  OpenOptions,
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
  SetupConnection,
  SqlValue,
  StatementTrace,
  Stats,
  Status,
  Transaction,
  TransactionOptions,
  WaitOptions,
} from './client/api.js';
export { type RegisteredVfs, registerVfs, type VfsOptions } from './client/register-vfs.js';
export { type Sql, sql } from './client/sql.js';
export type {
  Directory,
  DirectoryOptions,
  DirectoryStats,
  ListDatabasesOptions,
  MapOptions,
  Outcome,
} from './directory/api.js';
export { listDatabases, openDirectory } from './directory/index.js';
export type * from './history/api.js';
export { open } from './platform/node/open.js';
export * from './service/diff/index.js';
export * from './service/index.js';
export { openStore, type StoreSettings } from './store/open-store.js';
export type { RequestTrace, RetryOptions } from './store/reliable-store.js';
export type { ListOptions, ReadOptions, Store, StoreObject } from './store/store.js';

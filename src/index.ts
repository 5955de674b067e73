export { type ErrorCode, LitetapError } from './base/errors.js';
export type {
  AggregateOptions,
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
  Role,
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
export type * from './client/backup-options.js';
export { type RegisteredVfs, registerVfs, type VfsOptions } from './client/register-vfs.js';
export { type Sql, sql } from './client/sql.js';
export { readRole } from './config/roles.js';
export type {
  Directory,
  DirectoryOptions,
  DirectoryStats,
  ListDatabasesOptions,
  MapOptions,
  Outcome,
  Selection,
} from './directory/api.js';
export { listDatabases, openDirectory } from './directory/index.js';
export type * from './export/api.js';
export type * from './history/api.js';
export { open } from './platform/node/open.js';
export type * from './restore/api.js';
export type * from './service/diff/api.js';
export * from './service/diff/index.js';
export type * from './service/history/api.js';
export * from './service/index.js';
export type * from './service/info-api.js';
export { openStore, type StoreSettings } from './store/open-store.js';
export type { RequestTrace, RetryOptions } from './store/reliable-store.js';
export type { ListOptions, ReadOptions, Store, StoreObject } from './store/store.js';
export type * from './verify/api.js';

// Each function loads its implementation when it is first called, so that `import 'litetap'` stays quick.

import type { Outcome } from '../directory/api.js';
import type { ExportAllOptions, ExportAllResult, ExportOptions, ExportResult } from '../export/api.js';
import type { Source } from '../platform/node/open-replica.js';
import type {
  FollowRestoreOptions,
  Restored,
  RestoreOptions,
  RestorePlan,
  RestorePlanOptions,
  RestoreResult,
} from '../restore/api.js';
import type { VerifyAllOptions, VerifyMetricsInput, VerifyOptions, VerifyReport } from '../verify/api.js';
import type {
  Finding,
  FindOptions,
  HistoryOptions,
  HistoryPoint,
  HistoryResult,
  QueryHistoryOptions,
  RowHistoryOptions,
  RowVersion,
} from './history/api.js';
import type { InfoOptions, ReplicaInfo } from './info-api.js';

/** What the replica holds, and how far back it goes. */
export async function info(source?: Source, options: InfoOptions = {}): Promise<ReplicaInfo> {
  return (await import('./info.js')).info(source, options);
}

/** The points that can be reached, oldest first. */
export async function* history(
  source?: Source,
  options: HistoryOptions = {},
): AsyncGenerator<HistoryPoint, void> {
  yield* (await import('./history/points.js')).history(source, options);
}

/** A query's result at the first point where it can run, and then at each point where it changes, or at regular times. */
export async function* queryHistory(
  source: Source,
  sql: string,
  options: QueryHistoryOptions = {},
): AsyncGenerator<HistoryResult, void> {
  yield* (await import('./history/query-history.js')).queryHistory(source, sql, options);
}

/** Each version of the rows that `rows` names, such as `customers where id = 42`, oldest first. */
export async function* rowHistory(
  source: Source,
  rows: string | readonly string[],
  options: RowHistoryOptions = {},
): AsyncGenerator<RowVersion, void> {
  yield* (await import('./history/row-history.js')).rowHistory(source, rows, options);
}

/** The last point at which `condition` came to hold. */
export async function findPoint(
  source: Source,
  condition: string,
  options: FindOptions = {},
): Promise<Finding> {
  return (await import('./history/find.js')).findPoint(source, condition, options);
}

/** Checks a backup where it lies. Damage is reported; it rejects only if it could not check. */
export async function verify(source?: Source, options: VerifyOptions = {}): Promise<VerifyReport> {
  return (await import('../verify/verify.js')).verify(source, options);
}

/** `verify` for each database of a directory replica, in name order. One failure does not stop the rest. */
export async function* verifyAll(
  source?: Source,
  options: VerifyAllOptions = {},
): AsyncGenerator<Outcome<VerifyReport>, void> {
  yield* (await import('../verify/directory.js')).verifyAll(source, options);
}

/** Reports as Prometheus metrics, in the text format that node_exporter reads from files. */
export async function verifyMetrics(results: readonly VerifyMetricsInput[]): Promise<string> {
  return (await import('../verify/prometheus.js')).verifyMetrics(results);
}

/** Writes the database to the file `output`: whole and checked, or not at all. */
export async function restore(
  source: Source,
  output: string,
  options: RestoreOptions = {},
): Promise<RestoreResult> {
  return (await import('../restore/restore.js')).restore(source, output, options);
}

/** The point that `restore` would write, and the files that it would read. */
export async function planRestore(source?: Source, options: RestorePlanOptions = {}): Promise<RestorePlan> {
  return (await import('../restore/restore.js')).planRestore(source, options);
}

/** Keeps the file `output` current for as long as it is iterated, and gives each state that it puts there. */
export async function* followRestore(
  source: Source,
  output: string,
  options: FollowRestoreOptions = {},
): AsyncGenerator<Restored, void> {
  yield* (await import('../restore/follow.js')).followRestore(source, output, options);
}

/** Copies the rows of one point to `output`: a SQLite file, or Parquet, CSV or NDJSON. It leaves whole files or none. */
export async function exportDatabase(
  source: Source,
  output: string,
  options: ExportOptions = {},
): Promise<ExportResult> {
  return (await import('../export/export.js')).exportDatabase(source, output, options);
}

/** `exportDatabase` for each database of a directory replica, into one folder. If one fails, none is written. */
export async function exportAll(
  source: Source,
  output: string,
  options: ExportAllOptions = {},
): Promise<ExportAllResult> {
  return (await import('../export/directory.js')).exportAll(source, output, options);
}

// Each function loads its implementation when it is first called, so that `import 'litetap'` stays quick.

import type { Change, DiffSummary, FeedEvent } from '../../history/api.js';
import type { Source } from '../../platform/node/open-replica.js';
import type { ChangesOptions, DiffOptions, DiffSqlOptions } from './api.js';

/** What changed between two points: the schema, and then the rows of each table. */
export async function* diff(source: Source, options: DiffOptions): AsyncGenerator<Change, void> {
  yield* (await import('./diff.js')).diff(source, options);
}

/** The statements, one at a time, that turn the state at `from` into the one at `to`. */
export async function* diffSql(source: Source, options: DiffSqlOptions): AsyncGenerator<string, void> {
  yield* (await import('./diff.js')).diffSql(source, options);
}

/** The changes of schema between two points, and for each table how many rows were inserted, updated and deleted. */
export async function diffSummary(source: Source, options: DiffOptions): Promise<DiffSummary> {
  return (await import('./diff.js')).diffSummary(source, options);
}

/** The changes after `from`, as transactions arrive. Each batch lies between a `begin` and a `commit`. */
export async function* changes(source: Source, options: ChangesOptions): AsyncGenerator<FeedEvent, void> {
  yield* (await import('./feed/feed.js')).changes(source, options);
}

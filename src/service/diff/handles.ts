// Diffs between two handles of a database that is already open, on its cache and its workers. To undo a change,
// give the later handle as `from`.
import { ignore } from '../../base/async.js';
import { LitetapError } from '../../base/errors.js';
import type { Database } from '../../client/api.js';
import { Handle } from '../../client/handle.js';
import type { OpenReplica } from '../../client/open-replica.js';
import type { DiffSummary, RowChange } from '../../history/api.js';
import { endsOf, rowChange, summaryOf } from '../../history/changes.js';
import { Comparison } from '../../history/compare/comparison.js';
import { Script } from '../../undo/script.js';

export interface BetweenOptions {
  readonly tables?: readonly string[];
  readonly signal?: AbortSignal;
}

export interface PageOptions {
  readonly table: string;
  /** How many changes to pass over. They come in the same order each time. */
  readonly offset: number;
  readonly limit: number;
  readonly integers?: 'auto' | 'bigint';
  readonly signal?: AbortSignal;
}

export interface ChangePage extends Pick<DiffSummary, 'from' | 'to'> {
  /** Those of the table at `to`, and then any that only `from` has. */
  readonly columns: string[];
  readonly changes: RowChange[];
  readonly more: boolean;
}

export function summaryBetween(
  from: Database,
  to: Database,
  options: BetweenOptions = {},
): Promise<DiffSummary> {
  return comparing(from, to, options, summaryOf);
}

export function changesBetween(from: Database, to: Database, options: PageOptions): Promise<ChangePage> {
  const { table, offset, limit, integers, signal } = options;
  return comparing(from, to, { tables: [table], signal }, async (comparison) => {
    const pairs = comparison.objects.filter((pair) => (pair.new ?? pair.old)?.type === 'table');
    const pair = pairs.find((each) => (each.new ?? each.old)?.name === table) ?? pairs[0];
    const page = { ...endsOf(comparison), columns: [] as string[], changes: [] as RowChange[], more: false };
    if (!pair) return page;
    const diff = await comparison.table(pair);
    const names = [diff.new, diff.old].flatMap((place) => place?.table.columns.map(({ name }) => name) ?? []);
    page.columns = [...new Set(names)];
    let position = 0;
    for await (const row of diff.rows()) {
      if (page.changes.length === limit) return { ...page, more: true };
      if (position++ >= offset) page.changes.push(rowChange(diff, row, integers === 'bigint'));
    }
    return page;
  });
}

/** The statements, each without a line end, that turn the state at `from` into the one at `to`. */
export async function* scriptBetween(
  from: Database,
  to: Database,
  options: BetweenOptions & { readonly force?: boolean } = {},
): AsyncGenerator<string, void> {
  // A directory keeps the replica open only while `comparing` runs, so that lasts as long as this generator.
  let finish = ignore;
  const finished = new Promise<void>((resolve) => {
    finish = resolve;
  });
  try {
    yield* await new Promise<AsyncIterable<string>>((resolve, reject) => {
      comparing(from, to, options, (comparison, open) => {
        resolve(new Script(comparison, { ...options, open }).lines());
        return finished;
      }).catch(reject);
    });
  } finally {
    finish();
  }
}

function comparing<T>(
  from: Database,
  to: Database,
  { tables, signal }: BetweenOptions,
  work: (comparison: Comparison, open: OpenReplica) => Promise<T>,
): Promise<T> {
  return Handle.withReplica(from, (open, start) =>
    Handle.withReplica(to, async (other, end) => {
      if (other !== open)
        throw new LitetapError('INVALID_ARGUMENT', 'a diff needs two points of one database');
      return work(
        await Comparison.between(open.replica, start.now.view, end.now.view, { tables, signal }),
        open,
      );
    }),
  );
}

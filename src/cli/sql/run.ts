import { LitetapError } from '../../base/errors.js';
import type {
  Database,
  Parameters,
  Queryable,
  QueryOptions,
  Result,
  SqlValue,
  Stats,
} from '../../client/api.js';
import { type FormatFlags, printRows } from '../output/formats.js';
import { write } from '../output/stdout.js';
import { formatBytes, plural } from '../output/units.js';
import { note, warn } from '../report.js';
import { warnIfStale } from '../staleness.js';
import { type AttachFlags, connect, describeAttached, locatePoints } from './attach.js';
import type { Script } from './input.js';
import { blameLookalike } from './lookalikes.js';

export interface PrintFlags extends FormatFlags, AttachFlags {
  readonly stats?: boolean;
}

export function describeCost(rows: number, { txid, time, stats, attached }: Omit<Result, 'rows'>): string {
  const cost = [plural(stats.pages, 'page'), plural(stats.requests, 'request'), formatBytes(stats.bytes)];
  if (stats.bytes > 0) cost.push(`${formatBytes(stats.bytesUsed)} used`);
  const main = `${plural(rows, 'row')} in ${Math.round(stats.durationMs)} ms (${cost.join(', ')}) at TXID ${txid}, of ${time}`;
  return [main, ...describeAttached({ attached })].join('; ');
}

/** `beforeRows` runs once the statement is known to have a result. */
export async function printStatement(
  connection: Queryable,
  statement: { sql: string; params?: Parameters; options: QueryOptions },
  flags: PrintFlags,
  beforeRows: () => void | Promise<void>,
): Promise<void> {
  const rows = connection.iterate<SqlValue[]>(statement.sql, statement.params, statement.options);
  try {
    const { columns } = await rows.info();
    if (columns.length === 0) return void (await rows.next());
    await beforeRows();
    const count = await printRows(columns, rows, { ...flags, numbersAreReal: true });
    const info = await rows.info();
    for (const warning of info.warnings ?? []) warn(warning);
    if (flags.stats) note(describeCost(count, info));
  } catch (error) {
    throw blameLookalike(error, statement.sql);
  } finally {
    await rows.return();
  }
}

/** On one connection, so that `BEGIN` and temp tables work. The first failure ends it. */
export async function printScript(
  db: Database,
  script: Script,
  flags: PrintFlags,
  signal: AbortSignal,
): Promise<void> {
  const { statements, params } = script;
  const connection = await connect(db, await locatePoints(db, flags, signal));
  const checkStaleness = warnIfStale(db);
  let results = 0;
  const beforeRows = async () => {
    checkStaleness();
    if (results++ > 0 && (flags.format === 'table' || flags.format === 'csv')) await write('\n');
  };
  for (const [index, sql] of statements.entries()) {
    try {
      await printStatement(
        connection,
        { sql, params, options: { ...script.options, signal } },
        flags,
        beforeRows,
      );
    } catch (cause) {
      if (statements.length === 1 || !(cause instanceof LitetapError) || cause.code === 'ABORTED')
        throw cause;
      throw new LitetapError(cause.code, `statement ${index + 1}: ${cause.message}`, { cause });
    }
  }
  if (flags.stats) note(describeTotal(db.stats()));
}

export function describeTotal(stats: Pick<Stats, 'requests' | 'bytes'> & Partial<Stats>): string {
  const { requests, bytes, linkLatencyMs = 0, linkBytesPerSecond } = stats;
  const total = `in all, with opening: ${plural(requests, 'request')}, ${formatBytes(bytes)}`;
  if (linkBytesPerSecond === undefined) return total;
  return `${total}; the link seems ${Math.round(linkLatencyMs)} ms and ${formatBytes(linkBytesPerSecond)}/s`;
}

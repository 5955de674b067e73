// What changed between two points.
import { LitetapError } from '../../base/errors.js';
import { positionOf } from '../../base/point.js';
import type { SqlValue } from '../../client/api.js';
import { endsOf, rowChange, summaryOf } from '../../history/changes.js';
import { Backup } from '../../platform/node/backup.js';
import type { SelectionOptions } from '../../undo/selection/selection.js';
import type { DiffSqlOptions } from '../diff/api.js';
import { compare, diffSql } from '../diff/diff.js';
import type { Call } from './call.js';
import { columnChanges } from './column-changes.js';
import { changeJson } from './json.js';
import { atPoint } from './points.js';
import type { Diff, DiffRows, RowChange, UndoSummary } from './replies.js';

const OPPOSITES = { create: 'drop', drop: 'create', alter: 'alter' } as const;

export interface DiffInput extends Omit<SelectionOptions, 'tables'> {
  readonly from: string;
  /** Default: the latest. */
  readonly to?: string;
  readonly table?: string;
}

export interface UndoInput extends DiffInput, Pick<DiffSqlOptions, 'fill'> {}

export interface PageInput extends DiffInput {
  readonly table: string;
  readonly type?: RowChange['type'];
  /** How many changes to pass over. They come in the same order each time. */
  readonly offset: number;
  readonly limit: number;
}

async function optionsOf(call: Call, { from, to, table, ...input }: DiffInput) {
  const tables = table === undefined ? undefined : [table];
  const { rows, related, links, skipColumns } = input;
  const job = {
    signal: call.signal,
    logger: call.logger,
    statement: { ...call.statement(), maxRows: undefined },
  };
  const points = { from: (await call.point(from)) ?? from, to: await call.point(to) };
  return { ...points, tables, rows, related, links, skipColumns, ...job };
}

/** The changes of schema, and how many rows changed in each table. */
export async function summarize(call: Call, input: DiffInput): Promise<Diff> {
  const [options, open] = [await optionsOf(call, input), await call.open()];
  const read = async (backup: Backup) => {
    const selected = await compare(backup, options);
    return { ...(await summaryOf(selected)), columns: await columnChanges(backup, selected) };
  };
  return { ...(await call.job(() => Backup.run(open, options, read))), warnings: call.warnings() };
}

/** A page of one table's changed rows. Large rows make it shorter, since `next` says where to go on. */
export async function changedRows(call: Call, input: PageInput): Promise<DiffRows<SqlValue>> {
  const [options, open] = [await optionsOf(call, input), await call.open()];
  const { table, type, offset } = input;
  const isNarrowed = type !== undefined || input.rows !== undefined;
  const { maxRows, resultBytes } = call.limits;
  const read = async (backup: Backup) => {
    const comparison = await compare(backup, options);
    const pairs = comparison.objects.filter((pair) => (pair.new ?? pair.old)?.type === 'table');
    const pair = pairs.find((each) => (each.new ?? each.old)?.name === table) ?? pairs[0];
    const diff = pair && (await comparison.table(pair));
    const names = [diff?.new, diff?.old].flatMap((side) => side?.table.columns.map(({ name }) => name) ?? []);
    const rows: RowChange<SqlValue>[] = [];
    const page = { ...endsOf(comparison), columns: [...new Set(names)], rows, warnings: call.warnings() };
    let [total, size] = [0, 0];
    for await (const row of diff?.rows() ?? []) {
      if (!diff || (type && type !== (!row.old ? 'insert' : row.new ? 'update' : 'delete'))) continue;
      if (total++ < offset) continue;
      if (rows.length === Math.min(input.limit, maxRows) || size > resultBytes) {
        if (isNarrowed) continue;
        break;
      }
      const change = rowChange(diff, row, true);
      const bytes = changeJson(change).length;
      size += bytes;
      if (size > resultBytes && rows.length === 0) throw tooLarge('that row', resultBytes);
      if (size > resultBytes) continue;
      call.memory.add(bytes);
      rows.push(change);
    }
    const next = total > offset + rows.length ? offset + rows.length : null;
    return { ...page, next, ...(isNarrowed && { total }) };
  };
  return call.job(() => Backup.run(open, options, read));
}

/** What `undoScript` would touch, counted from `from` to `to`, with the columns that its updates change. */
export async function undoSummary(call: Call, input: DiffInput): Promise<UndoSummary> {
  const [options, open] = [await optionsOf(call, input), await call.open()];
  const read = async (backup: Backup) => {
    const selected = await compare(backup, { ...options, reverse: true }, true);
    const columns = new Map<string, Set<string>>();
    const summary = await summaryOf(selected, ({ new: next }, { changed }) => {
      const { name = '', columns: all = [] } = next?.table ?? {};
      for (const at of changed)
        columns.set(name, (columns.get(name) ?? new Set<string>()).add(all[at]?.name ?? ''));
    });
    const tables = summary.tables.map(({ table, inserts, updates, deletes }) => {
      return { table, inserts: deletes, updates, deletes: inserts, columns: [...(columns.get(table) ?? [])] };
    });
    const schema = summary.schema.map((change) => {
      return { ...change, type: OPPOSITES[change.type], old: change.new, new: change.old };
    });
    return { ...summary, from: summary.to, to: summary.from, schema, tables };
  };
  return { ...(await call.job(() => Backup.run(open, options, read))), warnings: call.warnings() };
}

/** The SQL that turns `to` back into `from`. It is gathered whole, so that a failure cannot leave half a script. */
export async function undoScript(call: Call, input: UndoInput) {
  const [options, open] = [await optionsOf(call, input), await call.open()];
  const txidAt = async (point: string | undefined) =>
    atPoint(call, await call.target(point), async (timeline) => {
      await timeline.freshen();
      return positionOf(timeline.now.view).txid;
    });
  const [first, last] = await Promise.all([txidAt(input.from), txidAt(input.to)]);
  const to = (options.to ?? 'latest') === 'latest' ? `txid:${last}` : options.to;
  // The script has its own warnings as comments.
  const warnings = call.warnings();
  return call.job(async () => {
    let script = '';
    for await (const statement of diffSql(open, { ...options, to, reverse: true, fill: input.fill })) {
      script += call.memory.keep(`${statement}\n`);
      if (script.length > call.limits.resultBytes) throw tooLarge('the script', call.limits.resultBytes);
    }
    return { script, name: `undo-${first}-${last}.sql`, warnings };
  });
}

function tooLarge(what: string, limit: number): LitetapError {
  const message = `${what} is over the limit of ${limit} bytes (--max-result); use litetap diff`;
  return new LitetapError('LIMIT_EXCEEDED', message);
}

import { type Cell, WholeReal } from '../../output/cells.js';
import { jsonValue } from '../../output/json.js';
import { createFormatter, type FormatFlags } from '../output/formats.js';
import type { BackupTask } from './task.js';

/** As `JSON.stringify`, with SQL's values written as `query` writes them. */
export function toJson(value: unknown, cell: (value: Cell) => string = jsonValue): string {
  if (Array.isArray(value)) return `[${value.map((item) => toJson(item, cell)).join(',')}]`;
  if (
    typeof value !== 'object' ||
    value === null ||
    value instanceof Uint8Array ||
    value instanceof WholeReal
  )
    return cell(value as Cell);
  const fields = Object.entries(value).filter(([, field]) => field !== undefined);
  return `{${fields.map(([name, field]) => `${jsonValue(name)}:${toJson(field, cell)}`).join(',')}}`;
}

/** A line for each item, or an array. After a failure the array stays open, so that no parser takes it for whole. */
export async function printJsonItems<T>(
  task: BackupTask,
  items: AsyncIterable<T>,
  format: string,
  encode: (item: T) => string = toJson,
): Promise<void> {
  let count = 0;
  for await (const item of items) {
    await task.print(
      format === 'ndjson' ? `${encode(item)}\n` : `${count === 0 ? '[' : ','}\n  ${encode(item)}`,
    );
    count++;
  }
  if (format !== 'ndjson') await task.print(count === 0 ? '[]\n' : '\n]\n');
}

/** Rows arrive from the store a round trip at a time, so a table waits for fewer than a query's does. */
const MEASURED_ROWS = 50;

/** A table or CSV. Rows that came before a failure are still printed. */
export async function printTable(
  task: BackupTask,
  rows: AsyncIterable<{ readonly columns: readonly string[]; readonly cells: readonly Cell[] }>,
  flags: FormatFlags,
): Promise<number> {
  let formatter: ReturnType<typeof createFormatter> | undefined;
  let header: readonly string[] = [];
  let count = 0;
  try {
    for await (const { columns, cells } of rows) {
      if (!formatter || columns.length !== header.length || columns.some((name, i) => name !== header[i])) {
        if (formatter) await task.print(`${formatter.end()}\n`);
        [formatter, header] = [createFormatter(columns, flags), columns];
      }
      const text = formatter.row(cells) + ((++count >= MEASURED_ROWS && formatter.flush?.()) || '');
      if (text) await task.print(text);
    }
  } finally {
    await task.print(formatter?.end() ?? '');
  }
  return count;
}

import { cellsOf } from '../../output/cells.js';
import type { RowHistoryOptions, RowVersion } from '../../service/history/api.js';
import { rowHistory } from '../../service/index.js';
import { changeAsCells } from '../backup/changes.js';
import { printJsonItems, toJson } from '../backup/lists.js';
import type { BackupTask } from '../backup/task.js';
import type { FormatFlags } from '../output/formats.js';
import { type Line, printLines } from './lines.js';

const COLUMNS = ['change', 'table', 'key', 'old', 'new'];

/** `history --rows`. In a table or CSV, an update shows only the cells that changed. */
export async function printVersions(
  job: BackupTask,
  rows: readonly string[],
  options: RowHistoryOptions,
  flags: FormatFlags,
): Promise<void> {
  const versions = rowHistory(job.source, rows, { ...options, integers: 'bigint' });
  if (flags.format === 'json' || flags.format === 'ndjson')
    return printJsonItems(job, versions, flags.format, versionAsJson);
  async function* lines(): AsyncGenerator<Line> {
    for await (const version of versions) {
      const [, ...cells] = changeAsCells({ ...version, type: 'update' });
      yield { ...version, columns: COLUMNS, cells: [version.type, ...cells] };
    }
  }
  await printLines(job, lines(), flags);
}

function versionAsJson(version: RowVersion): string {
  const [key, old, next] = [version.key, version.old, version.new].map((row) => row && cellsOf(row));
  return toJson({ ...version, key, old, new: next });
}

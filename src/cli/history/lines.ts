import type { Position } from '../../client/api.js';
import type { Merged } from '../../history/api.js';
import { describeMerged } from '../../history/merged.js';
import type { Cell } from '../../output/cells.js';
import { printTable } from '../backup/lists.js';
import type { BackupTask } from '../backup/task.js';
import type { FormatFlags } from '../output/formats.js';

/** One line of a table or of CSV, at one point. */
export interface Line extends Position {
  readonly columns: readonly string[];
  readonly cells: readonly Cell[];
  readonly merged?: Merged;
  /** Why the line has no values. */
  readonly remark?: string;
}

/** Each after its time and TXID. CSV holds only data, so what a table says in its cells goes to stderr. */
export async function printLines(
  job: BackupTask,
  lines: AsyncIterable<Line>,
  flags: FormatFlags,
): Promise<number> {
  async function* rows() {
    let noted = '';
    for await (const { time, txid, columns, cells, merged, remark } of lines) {
      const shown = [time, txid, ...cells];
      if (flags.format === 'table') {
        if (merged) shown[1] = `${txid} (${briefly(merged, time)})`;
        if (remark) shown.splice(2, cells.length, ...cells.map((_, index) => (index ? '' : `(${remark})`)));
      } else {
        const note = [merged && describeMerged(merged), remark].filter(Boolean).join('; ');
        if (note && txid + note !== noted) await job.note(`at ${time}, txid:${txid}: ${note}`);
        noted = txid + note;
      }
      yield { columns: ['time', 'txid', ...columns], cells: shown };
    }
  }
  return printTable(job, rows(), flags);
}

/** Times on the line's own day leave the day out. */
function briefly({ txids, since, until }: Merged, time: string): string {
  const short = (other: string) => other.replace(time.slice(0, 11), '');
  const span = `${since === null ? '' : ` since ${short(since)}`}${until === time ? '' : ` until ${short(until)}`}`;
  return `${txids.toLocaleString('en-US')} merged${span}`;
}

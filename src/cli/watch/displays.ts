import { LitetapError } from '../../base/errors.js';
import type { Result } from '../../client/api.js';
import type { Cell } from '../../output/cells.js';
import { escapeLine } from '../../output/escape.js';
import { jsonObjects } from '../../output/json.js';
import { type FormatFlags, printRows, RowPrinter } from '../output/formats.js';
import { write } from '../output/stdout.js';
import { tableFormatter } from '../output/table.js';
import { plural } from '../output/units.js';
import { fitWidth } from '../output/width.js';
import { note, warn } from '../report.js';

export type LiveResult = Result<Cell[]>;

export interface Display {
  show(result: LiveResult): Promise<void>;
  /** Called again for as long as the result may be out of date, and with nothing once it is not. */
  showTrouble(trouble: { kind: string; message: string } | undefined): Promise<void>;
  /** Draws again, if it is something that is drawn. */
  redraw?(): Promise<void>;
}

const headingOf = ({ txid, time, rows }: LiveResult) =>
  `TXID ${txid}  ${time}  ${plural(rows.length, 'row')}`;

/** One screen, drawn over at each change. The last one stays after the command ends. */
export function screenDisplay(sql: string): Display {
  let latest: LiveResult | undefined;
  let warning = '';
  let hasCleared = false;
  const redraw = async () => {
    if (!latest) return;
    const width = process.stdout.columns || 80;
    const height = process.stdout.rows || 24;
    const top = [escapeLine(sql.replace(/\s+/g, ' ').trim()), headingOf(latest), escapeLine(warning)];
    // The table's header takes two lines, and the cursor one.
    const room = Math.max(1, height - top.length - 3);
    const rows = latest.rows.length > room ? latest.rows.slice(0, room - 1) : latest.rows;
    const formatter = tableFormatter(latest.columns);
    const table = (rows.map((row) => formatter.row(row)).join('') + formatter.end()).split('\n').slice(0, -1);
    if (rows.length < latest.rows.length) table.push(`… and ${latest.rows.length - rows.length} more`);
    const lines = [...top, ...table].map((line) => `${fitWidth(line, width - 1)}\x1b[K\n`);
    // Scrolling first keeps what was on the screen in the terminal's history.
    const start = hasCleared ? '' : '\n'.repeat(height - 1);
    hasCleared = true;
    await write(`${start}\x1b[H${lines.join('')}\x1b[J`);
  };
  return {
    redraw,
    show(result) {
      latest = result;
      return redraw();
    },
    async showTrouble(trouble) {
      const before = warning;
      warning = trouble ? `OUT OF DATE: ${trouble.message}` : '';
      if (warning !== before) await redraw();
    },
  };
}

/** Each result after the last, for pipes and files. */
export function streamDisplay(flags: FormatFlags): Display {
  let troubleKind: string | undefined;
  return {
    show: flags.format === 'table' ? showTable : flags.format === 'csv' ? csvPrinter(flags) : showJson,
    async showTrouble(trouble) {
      if (trouble?.kind === troubleKind) return;
      troubleKind = trouble?.kind;
      if (trouble) warn(trouble.message);
      else note('litetap: up to date again');
    },
  };
}

async function showTable(result: LiveResult): Promise<void> {
  await write(`${headingOf(result)}\n`);
  await printRows(result.columns, result.rows, { format: 'table' });
  await write('\n');
}

function showJson({ txid, time, columns, rows }: LiveResult): Promise<void> {
  return write(`{"txid":"${txid}","time":"${time}","rows":[${rows.map(jsonObjects(columns)).join(',')}]}\n`);
}

function csvPrinter(flags: FormatFlags): Display['show'] {
  let printer: RowPrinter | undefined;
  let header: string | undefined;
  return async ({ txid, time, columns, rows }) => {
    printer ??= new RowPrinter(['txid', 'time', ...columns], flags);
    header ??= JSON.stringify(columns);
    if (header !== JSON.stringify(columns)) {
      throw new LitetapError(
        'SQL_ERROR',
        `the columns changed at TXID ${txid}; name them, or use --format ndjson`,
      );
    }
    // Without a record, a result that has become empty could not be told from no change.
    await printer.add(rows.length > 0 ? rows : [columns.map(() => null)], txid, time);
    await printer.flush();
  };
}

import { type Cell, type Formatter, literal } from './cells.js';
import { escapeLines } from './escape.js';

/** What a spreadsheet would run. Some accept leading spaces and the full-width signs too. */
const FORMULA = /^(?:[\t\r\n]|\s*[=+\-@＝＋－＠])/;
const PLAIN_NUMBER = /^-\d+(\.\d+)?$/;

export interface CsvOptions {
  readonly guard: boolean;
  readonly isTerminal: boolean;
}

/** RFC 4180 with `\n` between records. NULL is an empty field, and empty text is `""`. */
export function csvFormatter(columns: readonly string[], { guard, isTerminal }: CsvOptions): Formatter {
  const field = (cell: Cell) => {
    if (typeof cell !== 'string') return cell === null ? '' : literal(cell);
    const guarded = guard && FORMULA.test(cell) && !PLAIN_NUMBER.test(cell) ? `'${cell}` : cell;
    const text = isTerminal ? escapeLines(guarded) : guarded;
    // Where `;` or a tab separates fields, what follows an unquoted one would start a cell.
    return /[",;\t\r\n]|^\s|\s$|^$/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  };
  const record = (cells: readonly Cell[]) => `${cells.map(field).join(',')}\n`;
  let header = record(columns);
  const takeHeader = () => {
    const text = header;
    header = '';
    return text;
  };
  return { row: (cells) => takeHeader() + record(cells), end: takeHeader };
}

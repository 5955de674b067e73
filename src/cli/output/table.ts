import { type Cell, type Formatter, literal, WholeReal } from '../../output/cells.js';
import { escapeLine } from '../../output/escape.js';
import { widthOf } from './width.js';

/** Columns are sized by the first rows, so that the rest can stream. */
const MEASURED_ROWS = 1000;
const MEASURED_CHARACTERS = 2 ** 20;
/** One long value does not widen its whole column. It sticks out instead; nothing is cut. */
const WIDEST_COLUMN = 80;

const textOf = (cell: Cell) => (typeof cell === 'string' ? escapeLine(cell) : literal(cell));
const isNumeric = (cell: Cell) =>
  typeof cell === 'number' || typeof cell === 'bigint' || cell instanceof WholeReal;

export function tableFormatter(columns: readonly string[]): Formatter {
  const header = columns.map(escapeLine);
  const layout = header.map((name) => ({ width: Math.max(1, widthOf(name)), numbers: 0, others: 0 }));
  let held: string[][] | undefined = [];
  let heldCharacters = 0;

  const line = (texts: readonly string[]) => {
    const padded = layout.map(({ width, numbers, others }, index) => {
      const text = texts[index] ?? '';
      const padding = ' '.repeat(Math.max(0, width - widthOf(text)));
      if (numbers > 0 && others === 0) return padding + text;
      return index === layout.length - 1 ? text : text + padding;
    });
    return `${padded.join('  ')}\n`;
  };
  const release = () => {
    if (!held) return '';
    const rule = layout.map(({ width }) => '-'.repeat(width));
    const text = [header, rule, ...held].map(line).join('');
    held = undefined;
    return text;
  };

  return {
    row(cells) {
      const texts = cells.map(textOf);
      if (!held) return line(texts);
      for (const [index, column] of layout.entries()) {
        const [cell = null, text = ''] = [cells[index], texts[index]];
        column.width = Math.max(column.width, Math.min(widthOf(text), WIDEST_COLUMN));
        if (cell !== null) column[isNumeric(cell) ? 'numbers' : 'others']++;
        heldCharacters += text.length;
      }
      held.push(texts);
      return held.length < MEASURED_ROWS && heldCharacters < MEASURED_CHARACTERS ? '' : release();
    },
    end: release,
    flush: release,
  };
}

import type { Row } from '../../client/api.js';
import type { Change, FeedEvent, RowChange } from '../../history/api.js';
import { type Cell, cellOf, literal } from '../../output/cells.js';
import { jsonValue } from '../../output/json.js';
import { quoteText } from '../../sqlite/quoting.js';
import { toJson } from './lists.js';

export const CHANGE_COLUMNS = ['change', 'name', 'key', 'old', 'new'];

export function changeAsJson(change: FeedEvent): string {
  return toJson(change, (cell) => jsonValue(cellOf(cell)));
}

/** An update shows only the columns that changed. */
export function changeAsCells(change: Change): string[] {
  if (!('table' in change)) {
    const [was, is] = [change.old, change.new].map((sql) => sql?.replace(/\s*\n\s*/g, ' ') ?? '');
    return [`${change.type} ${change.object}`, change.name, '', was ?? '', is ?? ''];
  }
  const { type, table, key, old, new: next } = change;
  return [
    type,
    table,
    assignments(key, () => true),
    assignments(old, shownIn(change, next)),
    assignments(next, shownIn(change, old)),
  ];
}

function shownIn({ key, changed }: RowChange, other: Row | null): (name: string) => boolean {
  return (name) => (other ? changed.includes(name) : !Object.hasOwn(key, name));
}

function assignments(row: Row | null, isShown: (name: string) => boolean): string {
  const text = (cell: Cell) => (typeof cell === 'string' ? quoteText(cell) : literal(cell));
  const shown = Object.entries(row ?? {}).filter(([name]) => isShown(name));
  return shown.map(([name, cell]) => `${name}=${text(cellOf(cell))}`).join(', ');
}

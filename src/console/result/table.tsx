import type { ComponentChildren } from 'preact';
import { useLayoutEffect, useMemo, useRef } from 'preact/hooks';
import type { Value } from '../../service/operations/replies.js';
import { showWhole } from '../page/dialogs.js';
import { Button, type Parent } from '../page/parts.js';
import { note } from '../state/address.js';
import type { Sort } from '../state/link.js';
import { changedCells } from './changed-cells.js';
import { isNumeric, kindOf, textOf } from './values.js';

export const PAGE_ROWS = 200;
/** Longer values are cut, and open in a dialog. */
const CELL_LENGTH = 80;

/** What a cell holds for a value. */
export function valueContent(column: string, value: Value): ComponentChildren {
  const text = textOf(value, CELL_LENGTH);
  if (text.length <= CELL_LENGTH && !text.includes('\n')) return text;
  const start = text.slice(0, CELL_LENGTH).replace(/\s+/g, ' ');
  return (
    <Button class="long" title="Show the whole value" onClick={() => showWhole(column, textOf(value))}>
      {start}…
    </Button>
  );
}

/** Only a column of numbers alone stands to the right: a long text among them would push them out of sight. */
export const alignmentOf = (rows: readonly Value[][], column: number) =>
  isNumeric(rows, column) ? 'right' : '';

interface GridProps extends Parent {
  /** These name the table and its first column, for a screen reader. */
  readonly label: string;
  readonly corner: string;
  readonly heads: ComponentChildren;
  /** It scrolls to the top when this changes. */
  readonly page?: unknown;
  readonly isEmpty?: boolean;
}

/** A table in a scrolling place, which the keyboard can reach. */
export function Grid({ label, corner, heads, page, isEmpty, children }: GridProps) {
  const root = useRef<HTMLElement>(null);
  useLayoutEffect(() => void root.current?.scrollTo({ top: 0 }), [page]);
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls
    <section ref={root} class="rows" tabIndex={0} aria-label={label}>
      <table>
        <thead>
          <tr>
            <th scope="col">
              <span class="unseen">{corner}</span>
            </th>
            {heads}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
      {isEmpty && <p class="muted">No rows.</p>}
    </section>
  );
}

export interface Sorting {
  readonly sort: Sort | undefined;
  onSort(sort: Sort | undefined): void;
}

export interface TableProps extends Sorting {
  readonly label: string;
  readonly columns: readonly string[];
  /** All of them, sorted. A page is shown, from `first`. */
  readonly rows: Value[][];
  readonly first: number;
  /** Given if each row is a table's, and so has a history. */
  readonly nameRow?: (row: readonly Value[]) => string;
}

/** When a newer result takes the place of one in the same order, the cells that differ light up. */
export function Table({ label, columns, rows, first, sort, onSort, nameRow }: TableProps) {
  const shown = rows.slice(first, first + PAGE_ROWS);
  const layout = JSON.stringify([columns, sort, first]);
  const last = useRef({ layout, rows, version: 0 });
  const changes = useMemo(() => {
    const earlier = last.current;
    last.current = { layout, rows, version: earlier.version + 1 };
    return earlier.layout === layout ? changedCells(shown, earlier.rows, first) : [];
  }, [rows, layout]);
  const alignments = columns.map((_, column) => alignmentOf(shown, column));
  const heads = columns.map((name, column) => {
    const up = column + 1;
    const direction = sort === up ? 'ascending' : sort === -up ? 'descending' : undefined;
    // Ascending, then descending, then as the query gave them.
    const next = direction === 'descending' ? undefined : direction ? -up : up;
    return (
      <th scope="col" class={alignments[column]} aria-sort={direction}>
        <Button title="Sort by this column" onClick={() => onSort(next)}>
          {name}
        </Button>
      </th>
    );
  });
  const cell = (value: Value, column: number, isChanged: boolean | undefined) => (
    // A new key makes a new cell, which starts the animation again.
    <td
      key={`${column} ${isChanged && last.current.version}`}
      class={`${kindOf(value)} ${alignments[column]}${isChanged ? ' changed' : ''}`}
    >
      {valueContent(columns[column] ?? '', value)}
    </td>
  );
  return (
    <Grid label={label} corner="Row" heads={heads} page={layout} isEmpty={rows.length === 0}>
      {shown.map((row, index) => (
        <tr>
          <th scope="row">
            {first + index + 1}
            {nameRow && (
              <Button class="link" onClick={() => note({ row: nameRow(row) })}>
                History
              </Button>
            )}
          </th>
          {row.map((value, column) => cell(value, column, changes[index]?.[column]))}
        </tr>
      ))}
    </Grid>
  );
}

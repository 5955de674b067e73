// Rows as a table, a chart or one number. The Query page shows one result, and so does each panel of a dashboard.
import { useMemo, useState } from 'preact/hooks';
import type { Panel, Rows, Value } from '../../service/operations/replies.js';
import { formatCount, warningText } from '../page/format.js';
import { Note } from '../page/parts.js';
import { Chart } from './chart.js';
import { readableNumber } from './chart-options.js';
import { Pager } from './pager.js';
import { toPlot } from './plot.js';
import { sortRows } from './sort.js';
import { PAGE_ROWS, type Sorting, Table, type TableProps, valueContent } from './table.js';
import { exactNumber, kindOf, textOf } from './values.js';

function Figure({ name, value }: { name: string; value: Value | undefined }) {
  if (value === undefined) return <p class="figure muted">No rows</p>;
  if (kindOf(value) !== 'number') return <p class="figure">{valueContent(name, value)}</p>;
  const text = readableNumber(exactNumber(value));
  return (
    <p class="figure unbroken" style={{ '--length': text.length }} title={textOf(value)}>
      {text}
    </p>
  );
}

function truncationNote({ rows, truncated }: Rows): string {
  if (!truncated) return '';
  const limit = `The result is past the server's --max-rows or --max-result`;
  return `${limit}, so only its first ${formatCount(rows.length, 'row')} can be shown, sorted or downloaded.`;
}

interface Showing extends Sorting, Pick<TableProps, 'nameRow'> {
  /** Names the table for a screen reader. */
  readonly label: string;
  readonly view: Panel['view'];
  /** Results of one subject follow each other on the same page of the table. */
  readonly subject: string;
}

/** The parts that show a result. Rows that do not suit the view are shown as a table, with the reason. */
export function useResultView(result: Rows | undefined, { view, subject, ...table }: Showing) {
  const paged = `${subject} ${table.sort}`;
  const [turned, setTurned] = useState({ paged, page: 0 });
  const sorted = useMemo(() => sortRows(result?.rows ?? [], table.sort), [result, table.sort]);
  const isChart = view === 'line' || view === 'bars';
  const plot = useMemo(
    () => result && isChart && toPlot(result.columns, result.rows, view === 'bars'),
    [result, view],
  );
  if (!result) return undefined;

  const { columns, rows } = result;
  const isSeveral = view === 'number' && (rows.length > 1 || columns.length > 1);
  const whyNot = isSeveral
    ? 'A number needs one row of one column.'
    : typeof plot === 'string' && `Nothing to chart. ${plot}`;
  const isTable = view === 'table' || Boolean(whyNot);
  const page = Math.max(
    0,
    Math.min(turned.paged === paged ? turned.page : 0, Math.ceil(rows.length / PAGE_ROWS) - 1),
  );
  const first = page * PAGE_ROWS;
  const turn = (to: number) => setTurned({ paged, page: to / PAGE_ROWS });
  const drawing =
    typeof plot === 'object' ? (
      <Chart plot={plot} bars={view === 'bars'} />
    ) : (
      <Figure name={columns[0] ?? ''} value={rows[0]?.[0]} />
    );
  return {
    view: isTable ? 'table' : view,
    /** In the order shown. */
    rows: isTable ? sorted : rows,
    pager: isTable && (
      <Pager
        first={first}
        count={Math.min(PAGE_ROWS, rows.length - first)}
        total={rows.length}
        length={PAGE_ROWS}
        turn={turn}
      />
    ),
    note: <Note>{[whyNot, truncationNote(result), warningText(result)].filter(Boolean).join(' ')}</Note>,
    content: isTable ? (
      <Table key={subject} {...table} columns={columns} rows={sorted} first={first} />
    ) : (
      drawing
    ),
  };
}

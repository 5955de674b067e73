// The rows of one table that changed, a page at a time. A changed cell has its old value beside its new one.

import type {
  DiffRows,
  NamedValues,
  RowChange,
  TableChanges,
  Value,
} from '../../service/operations/replies.js';
import type { Span } from '../http/api.js';
import { Button, ErrorBox } from '../page/parts.js';
import { Pager } from '../result/pager.js';
import { alignmentOf, Grid, valueContent } from '../result/table.js';
import { kindOf } from '../result/values.js';
import { link, note } from '../state/address.js';
import { useAnswer } from '../state/answer.js';
import { VERBS } from './summary.js';

const PAGE_ROWS = 100;

/** Undefined where that side has no such column. */
function valueIn(values: NamedValues | null, column: string): Value | undefined {
  return values && Object.hasOwn(values, column) ? values[column] : undefined;
}

function shownValue(row: RowChange, column: string): Value | undefined {
  return [row.new, row.old, row.key]
    .map((side) => valueIn(side, column))
    .find((value) => value !== undefined);
}

function cell(row: RowChange, column: string, alignment: string | undefined) {
  const value = shownValue(row, column);
  if (value === undefined) return <td />;
  const [old, now] = [valueIn(row.old, column), valueIn(row.new, column)];
  const isDropped = old !== undefined && now === undefined;
  if (row.type !== 'update' || !(isDropped || row.changed.includes(column)))
    return <td class={`${kindOf(value)} ${alignment}`}>{valueContent(column, value)}</td>;
  const side = (Tag: 'del' | 'ins', each: Value | undefined) =>
    each !== undefined && <Tag class={kindOf(each)}>{valueContent(column, each)}</Tag>;
  return (
    <td class={`differs ${alignment}`}>
      {side('del', old)} → {side('ins', now)}
    </td>
  );
}

function Rows({ page, findWhen }: { page: DiffRows; findWhen: (row: RowChange) => void }) {
  // A rowid is a key, but not a column.
  const keys = page.rows
    .flatMap(({ key }) => Object.keys(key))
    .filter((name) => !page.columns.includes(name));
  const columns = [...new Set(keys), ...page.columns];
  const values = page.rows.map((row) => columns.map((column) => shownValue(row, column) ?? null));
  const alignments = columns.map((_, index) => alignmentOf(values, index));
  const heads = columns.map((name, index) => (
    <th scope="col" class={alignments[index]}>
      {name}
    </th>
  ));
  return (
    <Grid label="Changed rows" corner="Change" heads={heads} page={page}>
      {page.rows.map((row) => (
        <tr class={`row-${row.type}`}>
          <th scope="row">
            <span class={row.type}>{VERBS[row.type]}</span>
            <Button
              class="link"
              title={`Find the moment when this row was ${VERBS[row.type]}`}
              onClick={() => findWhen(row)}
            >
              When?
            </Button>
          </th>
          {columns.map((column, index) => cell(row, column, alignments[index]))}
        </tr>
      ))}
    </Grid>
  );
}

export function ChangedRows({
  span,
  changes,
  findWhen,
}: {
  span: Span;
  changes: TableChanges;
  findWhen: (row: RowChange) => void;
}) {
  const { table, inserts, updates, deletes } = changes;
  const { offset = 0 } = link.value;
  const {
    value: page,
    error,
    activity,
  } = useAnswer({
    subject: [span, table],
    round: offset,
    ask: async (api, signal) => ({ ...(await api.diffRows(span, table, offset, signal)), offset }),
  });
  // Large rows make a page shorter.
  const length = page?.next ? page.rows.length : PAGE_ROWS;
  const turn = (step: number) => note({ offset: Math.max(0, (page?.offset ?? 0) + step * length) });
  return (
    <div id="table-changes">
      <div class="bar">
        <h3 id="changed-table">{table}</h3>
        {page && (
          <Pager
            first={page.offset}
            count={page.rows.length}
            total={inserts + updates + deletes}
            turn={turn}
          />
        )}
      </div>
      <div id="changed-rows" class="stage" aria-busy={activity === 'running'}>
        {error && <ErrorBox error={error} />}
        {page && <Rows page={page} findWhen={findWhen} />}
      </div>
    </div>
  );
}

// The rows of one table that changed, a page at a time. A changed cell has its old value beside its new one.
import type {
  ColumnChanges,
  Diff,
  DiffRows,
  RowChange,
  TableChanges,
} from '../../service/operations/replies.js';
import { quoteName } from '../../sqlite/quoting.js';
import { warningText } from '../page/format.js';
import { Button, ErrorBox, Note, VERBATIM } from '../page/parts.js';
import { Pager } from '../result/pager.js';
import { alignmentOf, Grid, valueContent } from '../result/table.js';
import { kindOf, selectorOf } from '../result/values.js';
import { link, note } from '../state/address.js';
import { useAnswer } from '../state/answer.js';
import { KINDS, type Link } from '../state/link.js';
import { OldAndNew, shownValue, VERBS, valueIn } from './cells.js';
import { spanOf } from './undo-script.js';

const PAGE_ROWS = 100;

/** With its old values under the names that their columns have now. */
function renamedIn(row: RowChange, renamed: ColumnChanges['renamed']): RowChange {
  const rename = (name: string) => renamed.find(({ old }) => old === name)?.name ?? name;
  const entries = Object.entries(row.old ?? {}).map(([name, value]) => [rename(name), value] as const);
  return { ...row, old: row.old && Object.fromEntries(entries) };
}

function cell(row: RowChange, column: string, alignment: string | undefined) {
  const value = shownValue(row, column);
  if (value === undefined) return <td />;
  if (!row.changed.includes(column))
    return <td class={`${kindOf(value)} ${alignment}`}>{valueContent(column, value)}</td>;
  return (
    <td class={alignment}>
      <OldAndNew column={column} old={valueIn(row.old, column)} now={value} />
    </td>
  );
}

function Rows({ page, fates }: { page: DiffRows; fates: ColumnChanges | undefined }) {
  const { renamed = [], dropped = [] } = fates ?? {};
  const rows = page.rows.map((row) => renamedIn(row, renamed));
  // A rowid is a key, but not a column.
  const keys = rows.flatMap(({ key }) => Object.keys(key)).filter((name) => !page.columns.includes(name));
  const isGone = (column: string) =>
    renamed.some(({ old }) => old === column) &&
    !rows.some((row) => shownValue({ ...row, key: {} }, column) !== undefined);
  const columns = [...new Set(keys), ...page.columns.filter((column) => !isGone(column))];
  const values = rows.map((row) => columns.map((column) => shownValue(row, column) ?? null));
  const alignments = columns.map((_, index) => alignmentOf(values, index));
  const heads = columns.map((column, index) => {
    const was = renamed.find(({ name }) => name === column)?.old;
    const fate = was ? `renamed from ${was}` : dropped.some(({ name }) => name === column) && 'dropped';
    return (
      <th scope="col" class={alignments[index]}>
        {column}
        {fate && <small class="update"> {fate}</small>}
      </th>
    );
  });
  return (
    <Grid label="Changed rows" corner="Change" heads={heads} page={page} isEmpty={rows.length === 0}>
      {rows.map((row) => (
        <tr class={`row-${row.type}`}>
          <th scope="row">
            <span class={row.type}>{VERBS[row.type]}</span>
            <Button class="link" onClick={() => note({ row: selectorOf(row.table, row.key) })}>
              History
            </Button>
          </th>
          {columns.map((column, index) => cell(row, column, alignments[index]))}
        </tr>
      ))}
    </Grid>
  );
}

function Filters({ table }: { table: string }) {
  const { kind = '', where = '' } = link.value;
  const filter = (changes: Partial<Link>) => note({ table, offset: undefined, ...changes });
  return (
    <>
      <select
        aria-label="Kind of change"
        value={kind}
        onChange={({ currentTarget }) => filter({ kind: KINDS.find((each) => each === currentTarget.value) })}
      >
        <option value="">all changes</option>
        {KINDS.map((each) => (
          <option value={each}>{VERBS[each]}</option>
        ))}
      </select>
      <input
        class="sql"
        aria-label="Condition on the rows"
        placeholder="where: a condition, such as id > 100"
        value={where}
        {...VERBATIM}
        onChange={({ currentTarget }) => filter({ where: currentTarget.value.trim() || undefined })}
      />
    </>
  );
}

export function ChangedRows({ diff, changes }: { diff: Diff; changes: TableChanges }) {
  const { table, inserts, updates, deletes } = changes;
  const { offset = 0, kind, where } = link.value;
  const wanted = {
    ...spanOf(diff),
    table,
    type: kind,
    rows: where ? [`${quoteName(table)} where ${where}`] : undefined,
  };
  const {
    value: page,
    error,
    activity,
  } = useAnswer({
    subject: wanted,
    round: offset,
    ask: async (api, signal) => ({ ...(await api.diffRows({ ...wanted, offset }, signal)), offset }),
  });
  // Large rows make a page shorter.
  const length = page?.next ? page.rows.length : PAGE_ROWS;
  const total = page?.total ?? inserts + updates + deletes;
  return (
    <div id="table-changes">
      <div class="bar">
        <h3 id="changed-table">{table}</h3>
        <Filters table={table} />
        {page && (
          <Pager
            first={page.offset}
            count={page.rows.length}
            length={length}
            total={total}
            turn={(first) => note({ table, offset: first })}
          />
        )}
      </div>
      <Note>{page && warningText(page)}</Note>
      <div id="changed-rows" class="stage" aria-busy={activity === 'running'}>
        {error && <ErrorBox error={error} />}
        {page && <Rows page={page} fates={diff.columns.find((each) => each.table === table)} />}
      </div>
    </div>
  );
}

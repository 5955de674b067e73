import { useEffect, useState } from 'preact/hooks';
import { Quiet } from '../page/parts.js';
import { link } from '../state/address.js';
import { type Answered, useAnswer } from '../state/answer.js';
import { editor, runInstead } from './draft.js';
import { isLitestreams, previewSql, readColumns, readTables, type Table } from './tables.js';

const REFRESH_MS = 10_000;
const SETTLE_MS = 300;
/** In a schema with more tables than this, they start closed. */
const FEW_TABLES = 6;
const narrow = matchMedia('(max-width: 800px)');

function TableItem({ table: { name, kind, columns }, isFew }: { table: Table; isFew: boolean }) {
  const [chosen, setChosen] = useState<boolean>();
  const isOpen = chosen ?? (isFew && kind === 'table');
  const { at } = link.value;
  const { value = columns, error } = useAnswer(
    isOpen &&
      kind !== 'table' && {
        subject: name,
        at,
        settleMs: SETTLE_MS,
        ask: (api, signal) => readColumns(api, name, at, signal),
      },
  );
  return (
    <li>
      <details open={isOpen} onToggle={({ currentTarget: { open } }) => open !== isOpen && setChosen(open)}>
        <summary>
          <span title={name}>{name}</span>
          {kind !== 'table' && <small>{kind}</small>}
        </summary>
        <ul>
          {error && <li class="failed">{error.message}</li>}
          {value.map(({ name, type, isKey }) => (
            <li>
              <span title={name}>{name}</span>
              <small>{isKey ? `${type} key`.trim() : type}</small>
            </li>
          ))}
        </ul>
      </details>
      <Quiet
        aria-label={`Show rows of ${name}`}
        onClick={() => runInstead({ sql: previewSql({ name, kind, columns }), view: 'table' })}
      >
        Rows
      </Quiet>
    </li>
  );
}

/** The schema as it is at the link's point. */
export function useTables(): Answered<Table[]> {
  const { at } = link.value;
  return useAnswer({
    subject: 'schema',
    at,
    refreshMs: REFRESH_MS,
    settleMs: SETTLE_MS,
    ask: (api, signal) => readTables(api, at, signal),
  });
}

export function SchemaPanel({ value: tables, error }: Answered<Table[]>) {
  const [wanted, setWanted] = useState('');
  useEffect(
    () => editor.completeFrom(tables?.filter(({ name }) => !isLitestreams(name)) ?? []),
    [JSON.stringify(tables)],
  );
  const matches = ({ name }: { name: string }) => name.toLowerCase().includes(wanted);
  const listed = tables?.filter(({ name }) => wanted.includes('litestream') || !isLitestreams(name)) ?? [];
  const shown = listed.filter((table) => matches(table) || table.columns.some(matches));
  const whyNone = listed.length > 0 ? 'Nothing matches.' : 'This database has no tables.';
  return (
    <section id="schema-side" aria-label="Schema">
      <details id="schema-panel" open={!narrow.matches}>
        <summary>Schema</summary>
        <input
          id="schema-filter"
          type="search"
          placeholder="Filter"
          aria-label="Filter tables and columns"
          onInput={(event) => setWanted(event.currentTarget.value.trim().toLowerCase())}
        />
        <ul id="schema">
          {shown.map((table) => (
            <TableItem key={table.name} table={table} isFew={shown.length <= FEW_TABLES} />
          ))}
        </ul>
        <p id="schema-note" class="muted">
          {error
            ? 'The schema cannot be read just now.'
            : tables
              ? shown.length === 0 && whyNone
              : 'Loading…'}
        </p>
      </details>
    </section>
  );
}

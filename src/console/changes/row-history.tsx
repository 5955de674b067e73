// Every version of a row, with the cells that changed, and from each a way to undo it.
import { useState } from 'preact/hooks';
import type { RowVersion } from '../../service/operations/replies.js';
import { Dialog } from '../page/dialogs.js';
import { formatCount, formatMoment, shortTxid, warningText } from '../page/format.js';
import { CopyButton } from '../page/hand-over.js';
import { Button, ErrorBox, Note, VERBATIM } from '../page/parts.js';
import { valueContent } from '../result/table.js';
import { kindOf, selectorOf } from '../result/values.js';
import { currentUrl, go, link, note } from '../state/address.js';
import { useAnswer } from '../state/answer.js';
import { pointOf, UNFILTERED } from '../state/link.js';
import { describeMerged, OldAndNew, shownValue, VERBS, valueIn } from './cells.js';
import { UndoChoices } from './undo-choices.js';

const FIRST_SHOWN = 50;

/** An update shows its key and what it changed. The other kinds show the whole row. */
function Cells({ version }: { version: RowVersion }) {
  const { type, key, old, changed } = version;
  const columns = [
    ...Object.keys(key),
    ...(type === 'update' ? changed : Object.keys(version.new ?? old ?? {})),
  ];
  const cell = (column: string) => {
    const value = shownValue(version, column) ?? null;
    if (changed.includes(column))
      return (
        <dd>
          <OldAndNew column={column} old={valueIn(old, column)} now={value} />
        </dd>
      );
    return <dd class={kindOf(value)}>{valueContent(column, value)}</dd>;
  };
  return (
    <dl>
      {[...new Set(columns)].map((column) => (
        <div>
          <dt>{column}</dt>
          {cell(column)}
        </div>
      ))}
    </dl>
  );
}

function Version({ version }: { version: RowVersion }) {
  const { type, table, key, txid, time, before, merged } = version;
  const [isUndoing, setUndoing] = useState(false);
  return (
    <li class={`version-${type}`}>
      <div class="bar">
        <strong class={type}>{type === 'present' ? 'at the earliest point' : VERBS[type]}</strong>
        <span class="muted">
          {merged
            ? `somewhere in ${describeMerged(merged)}`
            : `${formatMoment(time)} · TXID ${shortTxid(txid)}`}
        </span>
        {before && (
          <span class="push">
            <Button
              class="link"
              onClick={() =>
                go({ page: 'changes', from: pointOf(before), at: pointOf(version), table, ...UNFILTERED })
              }
            >
              All that changed then
            </Button>
            <Button class="link" aria-expanded={isUndoing} onClick={() => setUndoing(!isUndoing)}>
              Undo…
            </Button>
          </span>
        )}
      </div>
      <Cells version={version} />
      {before && isUndoing && (
        <UndoChoices
          ends={{ from: before, to: version }}
          table={table}
          rows={selectorOf(table, key)}
          isMerged={Boolean(merged)}
        />
      )}
    </li>
  );
}

function Versions({ rows }: { rows: string }) {
  const { value: history, error } = useAnswer({
    subject: rows,
    ask: (api, signal) => api.rowHistory(rows, signal),
  });
  const [most, setMost] = useState(FIRST_SHOWN);
  if (error) return <ErrorBox error={error} />;
  if (!history) return <p class="muted">Reading the history…</p>;
  const { versions, truncated } = history;
  return (
    <>
      <p
        class="muted"
        role="status"
      >{`${truncated ? 'Only ' : ''}${formatCount(versions.length, 'version')}, the newest first.`}</p>
      <Note>{warningText(history)}</Note>
      <ol id="versions">
        {versions
          .slice(-most)
          .reverse()
          .map((version) => (
            <Version version={version} />
          ))}
      </ol>
      {versions.length > most && <Button onClick={() => setMost(2 * most)}>Earlier versions</Button>}
    </>
  );
}

export function RowHistory() {
  const { row } = link.value;
  if (row === undefined) return null;
  const submit = (event: Event, form: HTMLFormElement) => {
    event.preventDefault();
    note({ row: String(new FormData(form).get('rows')) });
  };
  const close = () => note({ row: undefined });
  return (
    <Dialog id="row-history" aria-labelledby="row-title" onClose={close}>
      <form class="bar" onSubmit={(event) => submit(event, event.currentTarget)}>
        <h2 id="row-title">History of</h2>
        <input
          name="rows"
          class="sql"
          aria-label="A table and a condition"
          value={row}
          required
          {...VERBATIM}
        />
        <CopyButton label="Copy link" done="Link copied" text={currentUrl} />
        <Button onClick={close}>Close</Button>
      </form>
      <Versions key={row} rows={row} />
    </Dialog>
  );
}

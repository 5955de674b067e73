// From a version of a row: how much of its transaction to undo, and which columns to leave as they are.
import { useState } from 'preact/hooks';
import type { UndoScope } from '../http/api.js';
import { warningText } from '../page/format.js';
import { Button, failureText, Note, Segments } from '../page/parts.js';
import { isLitestreams } from '../query/tables.js';
import { useAnswer } from '../state/answer.js';
import { describeUndo, type Ends, spanOf, useUndoScript } from './undo-script.js';

interface ChoicesProps {
  readonly ends: Ends;
  readonly table: string;
  readonly rows: string;
  readonly isMerged: boolean;
}

export function UndoChoices({ ends, table, rows, isMerged }: ChoicesProps) {
  const [extent, setExtent] = useState('related');
  const [skipped, setSkipped] = useState<string[]>([]);
  const span = spanOf(ends);
  const scope: UndoScope = {
    ...(extent !== 'all' && { rows: [rows], related: extent === 'related' }),
    ...(skipped.length > 0 && { skipColumns: skipped }),
  };
  const { value: summary, error } = useAnswer({
    subject: [span, scope],
    ask: (api, signal) => api.undoSummary(span, scope, signal),
  });
  const script = useUndoScript(ends, JSON.stringify(scope));
  const tables = summary?.tables.filter(({ table }) => !isLitestreams(table)) ?? [];
  const changed = tables.flatMap(({ table, columns }) => columns.map((column) => `${table}.${column}`));
  const columns = [...new Set([...changed, ...skipped])].sort();
  const toggle = (column: string) =>
    setSkipped(skipped.includes(column) ? skipped.filter((other) => other !== column) : [...skipped, column]);
  const extents = {
    row: 'This row',
    related: 'With related rows',
    all: isMerged ? 'All merged transactions' : 'Whole transaction',
  };
  const effect =
    summary &&
    `${describeUndo({ ...summary, tables })}${tables.length > 1 ? ` It writes to ${tables.map(({ table }) => table).join(', ')}.` : ''}`;
  return (
    <div class="undo-choices">
      <div class="bar">
        <Segments label="What to undo" choices={extents} chosen={extent} choose={setExtent} />
      </div>
      {columns.length > 0 && (
        <fieldset class="bar">
          <legend>Leave as it is:</legend>
          {columns.map((column) => (
            <label key={column}>
              <input type="checkbox" checked={skipped.includes(column)} onChange={() => toggle(column)} />{' '}
              {column}
            </label>
          ))}
        </fieldset>
      )}
      <div class="bar">
        <Button
          class="primary"
          disabled={!summary}
          onClick={() => script.save(scope, extent === 'all' ? undefined : table)}
        >
          Download undo script
        </Button>
        <span class={error ? 'effect failed' : 'effect'} role="status">
          {error ? failureText(error) : (effect ?? 'Counting…')}
        </span>
      </div>
      <Note>{summary && warningText(summary)}</Note>
      {script.notes}
    </div>
  );
}

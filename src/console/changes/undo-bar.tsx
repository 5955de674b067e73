// Downloads the script that undoes what lies between two points.
import { useState } from 'preact/hooks';
import type { Diff } from '../../service/operations/replies.js';
import { formatCount, shortTxid } from '../page/format.js';
import { download } from '../page/hand-over.js';
import { Button, failureText, Note } from '../page/parts.js';
import { useAnswer } from '../state/answer.js';
import { spanOf } from './span.js';

/** All that the script does, so that nobody undoes a day's good rows along with one bad statement. */
function describeUndo({ tables, schema }: Pick<Diff, 'tables' | 'schema'>): string {
  const sum = (kind: 'inserts' | 'updates' | 'deletes') =>
    tables.reduce((all, table) => all + table[kind], 0);
  const effects = [
    ['puts back', sum('deletes'), 'deleted row'],
    ['reverts', sum('updates'), 'updated row'],
    ['removes', sum('inserts'), 'inserted row'],
    ['reverts', schema.length, 'schema change'],
  ] as const;
  const parts = effects.flatMap(([verb, count, noun]) =>
    count > 0 ? `${verb} ${formatCount(count, noun)}` : [],
  );
  const advice = parts.length > 1 ? ' To undo less, first press When? beside a row that went wrong.' : '';
  return `The script ${new Intl.ListFormat('en-GB').format(parts)}.${advice}`;
}

export function UndoBar({ diff, table }: { diff: Diff; table: string | undefined }) {
  const [wanted, setWanted] = useState<{ table?: string }>();
  const [from, to] = [shortTxid(diff.from.txid), shortTxid(diff.to.txid)];
  const {
    value: name,
    error,
    activity,
  } = useAnswer(
    wanted && {
      subject: wanted,
      round: wanted,
      ask: async (api, signal) =>
        download(
          ['undo', wanted.table, from, to],
          'sql',
          await api.undoScript(spanOf(diff), wanted.table, signal),
        ),
    },
  );
  const advice =
    name && `Read ${name}, then run it on the primary: sqlite3 -bail -cmd '.timeout 5000' app.db < ${name}`;
  return (
    <div id="undo-bar">
      <div class="bar">
        <Button id="undo" class="primary" onClick={() => setWanted({})}>
          Download undo script
        </Button>
        <span id="undo-effect" role="status">{`TXID ${from} to ${to}. ${describeUndo(diff)}`}</span>
        {table !== undefined && diff.tables.length + diff.schema.length > 1 && (
          <Button id="undo-table" class="quiet push" onClick={() => setWanted({ table })}>
            Script for this table only
          </Button>
        )}
      </div>
      <Note id="undo-note" failed={error}>
        {activity === 'running' ? 'Writing the script…' : error ? failureText(error) : advice}
      </Note>
    </div>
  );
}

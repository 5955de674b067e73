// The script that undoes what lies between two points: what it touches, and its download.
import { useState } from 'preact/hooks';
import type { Diff } from '../../service/operations/replies.js';
import type { UndoScope } from '../http/api.js';
import { formatCount, shortTxid } from '../page/format.js';
import { download } from '../page/hand-over.js';
import { failureText, Note } from '../page/parts.js';
import { useAnswer } from '../state/answer.js';
import { pointOf } from '../state/link.js';
import { Expiry } from '../timeline/expiry.js';

export type Ends = Pick<Diff, 'from' | 'to'>;

/** By TXID, so that the rows and the script are of the states that were counted. */
export const spanOf = ({ from, to }: Ends) => ({ from: pointOf(from), to: pointOf(to) });

/** All that the script does, so that nobody undoes a day's good rows along with one bad statement. */
export function describeUndo({ tables, schema }: Pick<Diff, 'tables' | 'schema'>): string {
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
  return `The script ${new Intl.ListFormat('en-GB').format(parts) || 'changes nothing'}.`;
}

/** `save` downloads a script, with `label` in its name. `notes` say how that went, for as long as `choice` stays. */
export function useUndoScript(ends: Ends, choice?: unknown) {
  const [wanted, setWanted] = useState<{ scope: UndoScope; label?: string; choice: unknown }>();
  const span = spanOf(ends);
  const {
    value: name,
    error,
    activity,
  } = useAnswer(
    wanted && {
      subject: [span, wanted],
      round: wanted,
      async ask(api, signal) {
        const script = await api.undoScript(span, wanted.scope, signal);
        return download(
          ['undo', wanted.label, shortTxid(ends.from.txid), shortTxid(ends.to.txid)],
          'sql',
          script,
        );
      },
    },
  );
  const advice =
    name && `Read ${name}, then run it on the primary: sqlite3 -bail -cmd '.timeout 5000' app.db < ${name}`;
  const said = activity === 'running' ? 'Writing the script…' : error ? failureText(error) : advice;
  return {
    save: (scope: UndoScope, label?: string) => setWanted({ scope, label, choice }),
    notes: (
      <>
        <Expiry points={[span.from, span.to]}>
          Download the script now: compaction will soon merge these points with their neighbours.
        </Expiry>
        <Note failed={error}>{wanted?.choice === choice && said}</Note>
      </>
    ),
  };
}

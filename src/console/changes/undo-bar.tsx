// Below the changes: the script that undoes all of them, or one table's.
import type { Diff } from '../../service/operations/replies.js';
import { shortTxid } from '../page/format.js';
import { Button, Note } from '../page/parts.js';
import { describeMerged } from './cells.js';
import { describeUndo, useUndoScript } from './undo-script.js';

export function UndoBar({ diff, table }: { diff: Diff; table: string | undefined }) {
  const script = useUndoScript(diff);
  const hasMore = diff.tables.length + diff.schema.length > 1;
  return (
    <div id="undo-bar">
      <Note id="merged">
        {diff.merged &&
          `This is the net effect of ${describeMerged(diff.merged)}. Good changes may be among them.`}
      </Note>
      <div class="bar">
        <Button id="undo" class="primary" onClick={() => script.save({})}>
          Download undo script
        </Button>
        <span id="undo-effect" class="effect" role="status">
          {`TXID ${shortTxid(diff.from.txid)} to ${shortTxid(diff.to.txid)}. ${describeUndo(diff)}`}
          {hasMore && ' To undo less, press History beside a row.'}
        </span>
        {table !== undefined && hasMore && (
          <Button id="undo-table" class="quiet push" onClick={() => script.save({ table }, table)}>
            Script for this table only
          </Button>
        )}
      </div>
      {script.notes}
    </div>
  );
}

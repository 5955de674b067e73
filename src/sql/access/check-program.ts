// The barrier: what a statement's compiled program opens and reads. It does not matter how the SQL came to do so.
import { LitetapError } from '../../base/errors.js';
import type { Instruction } from '../statement.js';
import { READ_ONLY_MESSAGE } from '../vfs/pragmas.js';
import { refusalOf } from './authorize.js';
import { forbidden } from './role.js';
import type { Grant, Tree } from './visibility.js';

/** SQLite numbers `main` 0, and the attached databases from 2. */
const TEMP = 1;
const OPENS = /^(OpenRead|OpenWrite|ReopenIdx)$/;
/** These move a cursor or read at it. An index that is only counted or probed shows neither its values nor their order. */
const WALKS =
  /^(Rewind|Last|Sort|Next|Prev|Seek|DeferredSeek|Idx|Column|Row|Offset|IsType|NoConflict|If(NoHope|Size|Empty))/;
/** These read a record other than by one field. */
const READS_RECORD = /^(RowData|Offset|IsType)$/;

/** It names nothing, since which part of a plan is at fault can depend on statistics about hidden values. */
const USES_HIDDEN =
  'run this statement, which would use hidden values or their order; ' +
  'try ON in place of USING or NATURAL, no INDEXED BY, or the tables in place of a view';

export interface Violation {
  readonly error: LitetapError;
  /** The table whose plan is at fault, if another plan may do. */
  readonly table?: string;
}

/** `virtualTables` are those that it may open, as `VOpen` names them. Gives the first thing that is not allowed. */
export function checkProgram(
  grant: Grant,
  program: readonly Instruction[],
  virtualTables: ReadonlySet<string>,
): Violation | undefined {
  if (program.some(({ opcode, p1, p2 }) => opcode === 'Transaction' && p1 !== TEMP && p2 !== 0))
    return { error: new LitetapError('READ_ONLY', READ_ONLY_MESSAGE) };

  // One cursor may be opened on several trees in turn.
  const cursors = new Map<number, Tree[]>();
  for (const { opcode, p1, p2, p3, p4 } of program) {
    if (opcode === 'VOpen' && !virtualTables.has(p4))
      return { error: forbidden(grant, 'read that virtual table') };
    if (!OPENS.test(opcode) || p3 === TEMP) continue;
    const schema = grant.schemas[Math.max(0, p3 - 1)];
    const tree = schema?.trees.get(p2);
    if (!tree) return { error: refusalOf(grant, schema?.owners.get(p2) ?? { name: `at page ${p2}` }) };
    cursors.set(p1, [...(cursors.get(p1) ?? []), tree]);
  }

  for (const { opcode, p1, p2 } of program) {
    const readsRecord = opcode === 'RowCell' || READS_RECORD.test(opcode);
    const tree = cursors.get(opcode === 'RowCell' ? p2 : p1)?.find(({ isHiddenIndex, hiddenFields }) => {
      if (isHiddenIndex) return WALKS.test(opcode);
      return opcode === 'Column' ? hiddenFields?.has(p2) : readsRecord && !!hiddenFields?.size;
    });
    if (tree) return { table: tree.table, error: forbidden(grant, USES_HIDDEN) };
  }
  return undefined;
}

// The checks that need SQL: constraints, and what computed and partial indexes should hold.

import { hasCode } from '../../../base/errors.js';
import type { Statement, ValueReader } from '../../../sql/statement.js';
import { now } from '../../../sql/vfs/backend.js';
import { BLOB_TYPE, TEXT_TYPE } from '../../../sqlite/record.js';
import { encodeText } from '../../../sqlite/text.js';
import type { FindingList } from '../findings.js';
import { type Digest, emptyDigest, ValueHashes } from '../rows/digest.js';
import type { Constraint, IndexPlan, TablePlan, Term } from '../rows/plan.js';
import { attempt, type Dialect, describeRow, type Evaluator } from './evaluator.js';

/** The first and last rowid of a part of a table. Empty for the whole table. */
export type RowRange = readonly bigint[];

function select(table: TablePlan, columns: readonly string[], range: RowRange, condition: string): string {
  const within = range.length > 0 ? `${table.rowKey[0]} between ? and ? and ` : '';
  return `select ${columns.join(', ')} from ${table.from} where ${within}(${condition})`;
}

/** Goes over the entries that an index should have, with the hash of each of `terms` in the slot of its field. */
export function eachExpectedEntry(
  evaluator: Evaluator,
  {
    table,
    index,
    range = [],
    dialect,
  }: { table: TablePlan; index: IndexPlan; range?: RowRange; dialect?: Dialect },
  terms: readonly Term[],
  hashes: ValueHashes,
  visit: (row: Statement) => void,
): void {
  const { encoding } = evaluator.header;
  const columns = terms.map(({ sql }) => `(${sql})`);
  const sql = select(table, columns, range, index.where ? `case when (${index.where.sql}) then 1 end` : '1');
  let slot = 0;
  let needsEncoding = false;
  const hasher: ValueReader = {
    null: () => hashes.setNull(slot),
    integer: (high, low) => hashes.setInteger(slot, high, low),
    real: (value) => hashes.setReal(slot, value),
    bytes(isText, memory, start, end) {
      needsEncoding = isText && encoding !== 'utf-8';
      hashes.setBytes(slot, isText ? TEXT_TYPE : BLOB_TYPE, memory, start, end);
    },
  };
  now(
    evaluator.connection(dialect).each(sql, range, (row) => {
      for (let column = 0; column < terms.length; column++) {
        slot = (terms[column] as Term).field;
        needsEncoding = false;
        row.read(column, hasher);
        if (needsEncoding) hashes.setValue(slot, encodeText(row.value(column) as string, encoding));
      }
      visit(row);
    }),
  );
}

export const hashesFor = ({ tree }: IndexPlan) => new ValueHashes(tree.key?.length ?? 0);
export const slotsOf = (terms: readonly Term[]) => Int32Array.from(terms, ({ field }) => field);

/** What the last of an index's digests should be. Undefined if that cannot be worked out. */
export function expectedDigest(
  evaluator: Evaluator,
  scope: Parameters<typeof eachExpectedEntry>[1],
  found: FindingList,
): Digest | undefined {
  const { index } = scope;
  const [digest, hashes, slots] = [emptyDigest(), hashesFor(index), slotsOf(index.terms)];
  return attempt(found, `the computed values in ${index.tree.label}`, () => {
    eachExpectedEntry(evaluator, scope, index.terms, hashes, () => hashes.addTo(digest, slots));
    return digest;
  });
}

/** A CHECK is broken if it is false. NULL passes. */
const isBroken = ({ expression }: Constraint) => `case when not (${expression.sql}) then 1 else 0 end`;

export function checkConstraints(
  evaluator: Evaluator,
  table: TablePlan,
  range: RowRange,
  found: FindingList,
): void {
  const { constraints, rowKey } = table;
  if (constraints.length === 0 || (constraints.length > 1 && allHold(evaluator, table, range))) return;
  for (const constraint of constraints) {
    const { expression, label, failure } = constraint;
    attempt(found, label, () =>
      now(
        evaluator.connection().each(select(table, rowKey, range, isBroken(constraint)), range, (row) => {
          const key = row.values();
          if (evaluator.holdsElsewhere(table, key, expression, `not ${isBroken(constraint)}`)) return false;
          const doubt = evaluator.doubt(table, key, expression);
          if (doubt) found.skip(label, `it fails here on some rows, but ${doubt}`);
          else found.fault(`${failure}, in ${describeRow(key)}`);
          return found.isFull;
        }),
      ),
    );
  }
}

/** One pass for all of them. If it fails, passes for each will tell which and why. */
function allHold(evaluator: Evaluator, table: TablePlan, range: RowRange): boolean {
  const sql = `${select(table, ['1'], range, table.constraints.map(isBroken).join(' or '))} limit 1`;
  const connection = evaluator.connection();
  try {
    return now(connection.all(sql, range)).length === 0;
  } catch (error) {
    if (!hasCode(error, 'SQL_ERROR', 'DATABASE_CORRUPT', 'LIMIT_EXCEEDED')) throw error;
    return false;
  }
}

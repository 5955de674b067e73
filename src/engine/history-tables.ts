// `litestream_points` and `litestream_history_<table>`, as SQLite sees them. The caller's thread has the replica, so it
// is asked for their columns and their rows: see client/history/scans.ts.
import { LitetapError } from '../base/errors.js';
import type { Constraint, Operator, Plan, Query, Row, VirtualModule } from '../sql/modules/module.js';
import type { Missing } from '../sql/profile.js';
import type { Arguments, Result } from '../sql/values.js';
import { andThen, type Eventually, wait } from '../sql/vfs/backend.js';
import { tokenize, unquoted } from '../sqlite/lexer.js';
import { foldName } from '../sqlite/quoting.js';
import type { SqlValue } from '../sqlite/values.js';

const NAME = /^litestream_(points$|history_.)/is;
const NARROWING: readonly Operator[] = ['=', '<', '<=', '>', '>=', '!='];
/** A scan of everything reads the whole replica, so SQLite must never repeat it in a join's inner loop. */
const WHOLE_COST = 1e9;

export interface HistoryShape {
  /** A `CREATE TABLE` statement. */
  readonly declaration: string;
  readonly columnCount: number;
  /** For each column that can narrow a scan, by how much if it has one value. */
  readonly savings: Readonly<Record<number, number>>;
  /** Rows come in the order of this column. */
  readonly orderedBy: number;
}

export interface ScanConstraint extends Pick<Constraint, 'column' | 'operator' | 'collation'> {
  /** More than one for an `IN`. */
  readonly values: readonly SqlValue[];
}

export type HistoryQuestion =
  /** Answered with a `HistoryShape`, or with nothing if there is no such table. */
  | { readonly kind: 'shape'; readonly name: string }
  /** These two are answered with a `HistoryBatch`. Scans that SQLite has `left` are ended. */
  | {
      readonly kind: 'scan';
      readonly name: string;
      readonly constraints: readonly ScanConstraint[];
      readonly columns: readonly number[];
      readonly left: readonly number[];
    }
  | { readonly kind: 'more'; readonly scan: number };

export interface HistoryBatch {
  /** Row after row: text that is its own in every scan, and then the columns that were asked for. */
  readonly values: readonly Result[];
  /** Undefined after the last row. */
  readonly scan: number | undefined;
  readonly warnings: readonly string[];
}

/** The statement that is running. */
export interface HistoryAsker {
  readonly sql: string;
  ask(question: HistoryQuestion): Eventually<unknown>;
  warn(warning: string): void;
}

interface Detail {
  readonly used: readonly Omit<Constraint, 'isUsable'>[];
  /** Those that the statement reads. */
  readonly columns: readonly number[];
}

/** The table that `missing` names, if it is one of these. It serves one statement. */
export function findHistoryTable(
  missing: Missing,
  asker: () => HistoryAsker,
): Eventually<VirtualModule | undefined> {
  // SQLite's message does not say whether a dot is part of the name.
  const name = NAME.test(missing.schema ?? '') ? `${missing.schema}.${missing.name}` : missing.name;
  if (missing.kind !== 'table' || !NAME.test(name)) return undefined;
  assertOfMain(asker().sql);
  return andThen(asker().ask({ kind: 'shape', name }), (answer) => {
    const shape = answer as HistoryShape | undefined;
    return shape && { kind: 'module', name, isEponymous: true, connect: () => connect(name, shape, asker) };
  });
}

/** SQLite would answer for `old.litestream_points` with the table of `main`. */
function assertOfMain(sql: string): void {
  const words = Array.from(tokenize(sql), (token) => foldName(unquoted(token)));
  if (words.some((word, i) => NAME.test(word) && words[i - 1] === '.' && words[i - 2] !== 'main'))
    throw new LitetapError(
      'UNSUPPORTED',
      'only main has history tables; narrow them by _txid or _time instead',
    );
}

function connect(name: string, shape: HistoryShape, asker: () => HistoryAsker) {
  const left: number[] = [];
  // SQLite wants rowids only to tell the rows of several scans apart, as for an OR.
  const rowids = new Map<Result | undefined, number>();
  return {
    declaration: shape.declaration,
    plan: (query: Query) => planScan(shape, query),
    *scan({ used, columns }: Detail, args: Arguments) {
      const constraints = used.map((each, i) => ({
        ...each,
        values: each.isList ? args.list(i, (item) => item.value(0)) : [args.value(i)],
      }));
      let question: HistoryQuestion = { kind: 'scan', name, constraints, columns, left: left.splice(0) };
      let [values, at]: [readonly Result[], number] = [[], 0];
      const row: Row = {
        get rowid() {
          if (!rowids.has(values[at])) rowids.set(values[at], rowids.size + 1);
          return rowids.get(values[at]) as number;
        },
        column: (index) => values[at + 1 + columns.indexOf(index)] ?? null,
      };
      try {
        for (;;) {
          const batch = (yield* wait(asker().ask(question))) as HistoryBatch;
          for (const warning of batch.warnings) asker().warn(warning);
          question = { kind: 'more', scan: batch.scan ?? 0 };
          for ([values, at] = [batch.values, 0]; at < values.length; at += 1 + columns.length) yield row;
          if (batch.scan === undefined) return;
        }
      } finally {
        if (question.kind === 'more' && question.scan) left.push(question.scan);
      }
    },
  };
}

/** The scan may give rows that fail a constraint, and SQLite checks each again. */
function planScan(
  { savings, orderedBy, columnCount }: HistoryShape,
  { constraints, orderBy, reads }: Query,
): Plan<Detail> {
  const used = constraints.filter(
    ({ isUsable, operator, column }) => isUsable && NARROWING.includes(operator) && column in savings,
  );
  const saving = used.reduce(
    (all, { operator, column }) => all * (operator === '=' ? (savings[column] ?? 1) : 2),
    1,
  );
  const [order, ...others] = orderBy;
  return {
    detail: {
      used: used.map(({ column, operator, collation, isList }) => ({ column, operator, collation, isList })),
      columns: [...Array(columnCount).keys()].filter((column) => reads(column)),
    },
    uses: used.map((constraint) => ({ constraint, isWholeList: constraint.isList })),
    cost: WHOLE_COST / saving,
    rows: 1e5 / saving,
    isOrdered: order?.column === orderedBy && !order.isDescending && others.length === 0,
  };
}

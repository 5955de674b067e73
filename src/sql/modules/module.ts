// A read-only virtual table. To add one, implement `VirtualModule` and list it in ../built-ins.ts: queries, passes and
// verify then all have it. Whatever a method throws fails its statement with that error.
import type { SqlValue } from '../../sqlite/values.js';
import type { Statement } from '../statement.js';
import type { Arguments, Result } from '../values.js';

export interface VirtualModule {
  readonly kind: 'module';
  readonly name: string;
  /** It is a table by its own name, with no `CREATE VIRTUAL TABLE`. A real table of that name wins. */
  readonly isEponymous?: boolean;
  /** The ends of the names of the tables that hold its data: `node` for `<table>_node`. */
  readonly shadowTables?: readonly string[];
  /** Called when a statement first names a table, and again after the schema has changed. */
  connect(context: TableContext): VirtualTable;
}

export interface VirtualTable<Detail = unknown> {
  /** A `CREATE TABLE` statement with its columns. The name in it does not matter. */
  readonly declaration: string;
  /** Asked for each way to join the table that SQLite considers. Undefined rules that way out. */
  plan(query: Query): Plan<Detail> | undefined;
  /**
   * The rows for a plan. `args` has a value for each of its `uses`, and must be read before the first `yield`. To wait
   * for the host, `yield* wait(…)`. A scan can be ended at any row, so clean up in `finally`.
   */
  scan(detail: Detail, args: Arguments): Generator<Row | Promise<unknown>, void, unknown>;
  /** What `pragma integrity_check` should say is wrong. */
  check?(): string | undefined;
}

/** It need be good only until the scan goes on, so a scan may yield the same object each time. */
export interface Row {
  readonly rowid: number | bigint;
  column(index: number): Result;
}

export type Operator = '=' | '>' | '<=' | '<' | '>=' | '!=' | 'match' | 'limit' | 'offset' | 'other';

export interface Constraint {
  /** -1 is the rowid. */
  readonly column: number;
  readonly operator: Operator;
  /** False if its value comes from a table that would be joined later. */
  readonly isUsable: boolean;
  /** It is an `IN`, with `=` for its operator. */
  readonly isList: boolean;
  /** In upper case. */
  readonly collation: string;
}

export interface Query {
  readonly constraints: readonly Constraint[];
  readonly orderBy: readonly { readonly column: number; readonly isDescending: boolean }[];
  /** Whether the statement may read a column. */
  reads(column: number): boolean;
}

export interface Use {
  readonly constraint: Constraint;
  /** The scan gives only rows that meet it. Otherwise SQLite checks each row again. */
  readonly isExact?: boolean;
  /** For an `IN`: one scan with `args.list()`, in place of one for each value. */
  readonly isWholeList?: boolean;
}

export interface Plan<Detail> {
  /** For `scan`. It must survive JSON, and `EXPLAIN QUERY PLAN` shows it. */
  readonly detail: Detail;
  readonly uses: readonly Use[];
  readonly cost: number;
  readonly rows?: number;
  /** The rows come as `orderBy` asks. */
  readonly isOrdered?: boolean;
  readonly isOneRow?: boolean;
}

/** What a table knows of itself, and how it reads other tables. It sees the statement's snapshot. */
export interface TableContext {
  readonly schema: string;
  readonly name: string;
  /** The text between the commas of `USING module(…)`. */
  readonly args: readonly string[];
  /** `"schema"."<name>_<suffix>"`. */
  shadowTable(suffix: string): string;
  /** Yields the statement at each row. No authorizer sees this SQL. A browser refuses it. */
  rows(sql: string, params?: readonly SqlValue[]): Generator<Statement, void, unknown>;
  /** The first row's values, with integers as bigints. */
  first(sql: string, params?: readonly SqlValue[]): SqlValue[] | undefined;
  /** Passes part of a blob in a shadow table to `use`, which must not call SQLite. A part that is missing is damage. */
  withBlob<T>(
    suffix: string,
    column: string,
    rowid: bigint,
    range: readonly [start: number, end: number],
    use: (bytes: Uint8Array) => T,
  ): T | undefined;
  /** A copy of a page of `schema`, which one of this table's statements must be reading. */
  page(schema: string, number: number): Uint8Array;
  /**
   * Throws `DATABASE_CORRUPT`, except in a pass. There a row that has not been fetched reads as NULLs, and the scan
   * should carry on without it, to show what else it will need.
   */
  damaged(what: string): void;
  /** Call it every millisecond or so of work outside SQLite. */
  checkCancelled(): void;
}

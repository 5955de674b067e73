// The frame of a script: one transaction that is committed whole or not at all, even by a program that goes on after
// an error, as `sqlite3` does without `-bail`. Every write is followed by a check that it happened. A check counts
// only if all before it did, and the last statement before COMMIT rolls back unless all have.

import type { Log } from '../base/log.js';
import type { OpenReplica } from '../client/open-replica.js';
import { escapeLine } from '../output/escape.js';
import { literal } from '../sqlite/literals.js';
import { foldName, quoteName, quoteText } from '../sqlite/quoting.js';
import type { Value } from '../sqlite/record.js';
import { type Encoding, encodeText } from '../sqlite/text.js';
import type { Selected } from './selection/selected.js';

const ROWS_NAMED = 10;
const STOPPED = 'litetap stopped, and changed nothing';

/** Lines of a script. Checks and writes go to `Steps`, and follow all of them. */
export type Lines<Result = void> = AsyncGenerator<string, Result>;

export const OPENING = [
  // What cascades and triggers once did is in the diff already, so they must not do it again.
  'PRAGMA foreign_keys = OFF;',
  `CREATE TEMP TABLE IF NOT EXISTS litetap_passed (step CONSTRAINT "${STOPPED}" CHECK (step > 0));`,
  'BEGIN IMMEDIATE;',
];

/** A name, for a message or a comment. */
export function shown(name: string): string {
  return quoteName(escapeLine(name));
}

export function inMain({ name }: { readonly name: string }): string {
  return `main.${quoteName(name)}`;
}

export function isNamed(object: { readonly name: string } | undefined, name: string): boolean {
  return object !== undefined && foldName(object.name) === foldName(name);
}

export const none = (query: string) => `NOT EXISTS (${query})`;

/** For a temporary table, by its quoted name. */
export function indexOn(table: string, columns: readonly string[]): string {
  return `CREATE INDEX temp."index of ${table.slice(1)} ON ${table} (${columns.join(', ')});`;
}

/** Gathers the statements that follow the rows. */
export class Steps {
  readonly #lines: string[] = [];
  readonly #messages: string[] = [];
  readonly #cleanUp: string[] = [];
  readonly #temporary = new Set<string>();
  readonly encoding: Encoding;
  /** A condition: nothing that the replica holds of later times has happened to this database. */
  isAtStart = '1';

  constructor(
    readonly comparison: Selected,
    readonly isForced: boolean,
    /** For SQL on the states that are compared. */
    readonly open: OpenReplica,
    readonly log: Log = open.replica.log,
  ) {
    const { snapshots, schemas } = comparison;
    this.encoding = (schemas.new.all.length > 0 ? snapshots.new : snapshots.old).header.encoding;
    this.verify('(SELECT foreign_keys FROM pragma_foreign_keys) = 0', 'foreign keys could not be turned off');
  }

  /** Overrides a table's own ON CONFLICT clause, which could delete a later row or end the transaction. */
  get orAbort(): string {
    return this.isForced ? '' : ' OR ABORT';
  }

  /** An expression for it, which holds until the first write. Each change of schema and each VACUUM adds to it. */
  get schemaVersion(): string {
    return '(SELECT schema_version FROM pragma_schema_version)';
  }

  /** Tells the user now, and gives a line that says the same to whoever reads the script. */
  warning(message: string): string {
    this.log.notice(message);
    return `-- Warning: ${escapeLine(message)}.`;
  }

  literal(value: Value | string | undefined): string {
    return literal(
      typeof value === 'string' ? encodeText(value, this.encoding) : (value ?? null),
      this.encoding,
    );
  }

  list(values: Iterable<Value | string | undefined>): string {
    return [...values].map((value) => this.literal(value)).join(', ');
  }

  /** The quoted name for a temporary table, which is dropped at the end. */
  temporary(purpose: string): string {
    let name = quoteName(escapeLine(purpose));
    for (let n = 2; this.#temporary.has(name.toLowerCase()); n++)
      name = quoteName(`${escapeLine(purpose)} ${n}`);
    this.#temporary.add(name.toLowerCase());
    this.#cleanUp.push(`DROP TABLE IF EXISTS temp.${name};`);
    return name;
  }

  /** Keeps a query's rows as they are now in a temporary table, and gives its name. */
  keep(purpose: string, query: string): string {
    const name = this.temporary(purpose);
    this.add(`CREATE TEMP TABLE ${name} AS ${query};`);
    return `temp.${name}`;
  }

  /** Statements that leave the database itself alone. */
  add(...statements: string[]): void {
    this.#lines.push(...statements);
  }

  /** The savepoint begins a transaction if the script's own was refused or rolled back, so that nothing commits itself. */
  write(...statements: string[]): void {
    for (const statement of statements) this.#lines.push('SAVEPOINT litetap;', statement);
  }

  /** A check that the script's own work was done. */
  verify(condition: string, problem: string): void {
    this.#lines.push(`INSERT INTO litetap_check SELECT ${this.#messages.push(problem)}, ${condition};`);
  }

  /** A check that nothing later is about to be lost. */
  assume(condition: string, problem: string): void {
    if (!this.isForced) this.verify(condition, problem);
  }

  assumeNone(query: string, problem: string): void {
    if (!this.isForced) this.verifyNone(query, problem);
  }

  /** As `verify`, for a query that gives a line of text for each thing that is wrong. The first few are printed. */
  verifyNone(query: string, problem: string): void {
    const found = this.keep(`litetap_found_${this.#messages.length + 1}`, `${query} LIMIT ${ROWS_NAMED}`);
    this.add(`SELECT * FROM ${found};`);
    this.verify(none(`SELECT 1 FROM ${found}`), problem);
  }

  *lines(): Generator<string> {
    const raises = this.#messages.map(
      (problem, i) => `    WHEN ${i + 1} THEN RAISE(ABORT, ${quoteText(`litetap: ${problem}`)})`,
    );
    yield '-- Checks. If one fails, the script says why and changes nothing.';
    yield 'CREATE TEMP VIEW litetap_check (step, ok) AS SELECT 0, 0;';
    yield [
      'CREATE TEMP TRIGGER litetap_checking INSTEAD OF INSERT ON litetap_check',
      'WHEN new.step = (SELECT count(*) + 1 FROM litetap_passed) BEGIN',
      '  SELECT CASE new.step',
      ...raises,
      '  END WHERE new.ok IS NOT 1;',
      '  INSERT INTO litetap_passed VALUES (new.step);',
      'END;',
    ].join('\n');
    yield* this.#lines;
    yield '-- The end. Unless every check has passed, this rolls back.';
    yield `INSERT OR ROLLBACK INTO litetap_passed SELECT count(*) = ${this.#messages.length} FROM litetap_passed;`;
    yield* this.#cleanUp;
    yield 'DROP VIEW IF EXISTS temp.litetap_check;';
    yield 'DROP TABLE temp.litetap_passed;';
    yield 'COMMIT;';
  }
}

/** Rows that wait in a temporary table, one to a line, so that a reader can strike any of them out. */
export class Stage {
  count = 0;
  /** Quoted, and empty until it is made. */
  bareName = '';

  /** `columns` and `indexed` are quoted. The columns have no type, so they keep each value as it is. */
  constructor(
    readonly steps: Steps,
    readonly purpose: string,
    readonly columns: readonly string[],
    readonly indexed: readonly string[] = [],
  ) {}

  get name(): string {
    return `temp.${this.bareName}`;
  }

  /** Makes the table, unless that has been done. */
  *create(): Generator<string> {
    if (this.bareName) return;
    this.bareName = this.steps.temporary(this.purpose);
    yield `CREATE TEMP TABLE ${this.bareName} (${this.columns.join(', ')});`;
    if (this.indexed.length > 0) yield indexOn(this.bareName, this.indexed);
  }

  *add(...rows: (readonly (Value | string | undefined)[])[]): Generator<string> {
    yield* this.create();
    this.count++;
    const values = rows.map((row) => `(${this.steps.list(row)})`);
    yield `INSERT INTO ${this.name} VALUES ${values.join(', ')};`;
  }
}

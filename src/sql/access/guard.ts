import { foldName, quoteName } from '../../sqlite/quoting.js';
import { classify } from '../../sqlite/statements.js';
import type { Connection } from '../connection.js';
import type { ScalarFunction } from '../functions/function.js';
import type { ActionNames } from '../profile.js';
import type { Statement } from '../statement.js';
import type { Steps, ViewInfo } from '../vfs/backend.js';
import { authorize, Findings, mayUse } from './authorize.js';
import { checkProgram, type Violation } from './check-program.js';
import { withoutIndexes } from './not-indexed.js';
import { forbidden } from './role.js';
import type { Grant } from './visibility.js';

// Flags of SQLite's planner.
const COVERING_INDEX_SCAN = 0x20;
/** Whether it pays depends on how many distinct values an index's first column has, which may be hidden. */
const SKIP_SCAN = 0x4000;

/** How a role's statement was prepared, and whether its program has been checked. */
export interface Clearance {
  /** The user's, or the same with `NOT INDEXED`. */
  text: string;
  /** Whether it was planned with no index scanned in place of its table. */
  scansTables: boolean;
  readonly findings: Findings;
  /** How often SQLite had prepared it again, when it passed. */
  passedAt?: number;
}

/** A statement that the guard may replace with one that has another plan. */
export interface Guarded {
  statement: Statement;
  isReusable: boolean;
  readonly clearance?: Clearance;
}

/** Keeps a connection's statements to a role. One connection serves any role in turn, a statement at a time. */
export class Guard {
  /** Of the statement at hand. Undefined allows everything. */
  #grant: Grant | undefined;
  readonly #connection: () => Connection;
  /** For the statements of modules and passes, whose findings concern nobody. */
  readonly #unheard = new Findings();
  #findings = this.#unheard;
  #disabled = 0;
  #views = '';
  /** Goes up whenever the views change, and so perhaps the schemas. */
  #epoch = 0;
  #schemasAt = -1;

  constructor(connection: () => Connection) {
    this.#connection = connection;
  }

  /** Call before each statement is taken. A grant fits only the schemas of `views`, so SQLite must have those. */
  *begin(grant: Grant | undefined, views: readonly ViewInfo[]): Steps<void> {
    const ids = views.map(({ id }) => id).join();
    if (ids !== this.#views) [this.#views, this.#epoch] = [ids, this.#epoch + 1];
    this.#grant = grant;
    this.#setPlanner(false);
    if (!grant || this.#schemasAt === this.#epoch) return;
    yield* this.#connection().refreshSchemas();
    this.#schemasAt = this.#epoch;
  }

  /** What a statement is cached under, so that it serves no other role, and no other schema. */
  keyOf(sql: string): string {
    return this.#grant ? `${this.#grant.id}.${this.#epoch} ${sql}` : sql;
  }

  authorize(action: number, names: ActionNames): 'allow' | 'ignore' {
    return this.#grant
      ? authorize(this.#grant, this.#connection().attached, action, names, this.#findings)
      : 'allow';
  }

  /** A pragma gets no clearance: it acts each time that it is prepared, and a role has only those that read no rows. */
  *prepare(sql: string): Steps<{ statement: Statement; clearance?: Clearance }> {
    if (!this.#grant || classify(sql).verb === 'pragma')
      return { statement: yield* this.#connection().prepare(sql) };
    const clearance = { text: sql, scansTables: false, findings: new Findings() };
    return { statement: yield* this.#heard(clearance, this.#connection().prepare(sql)), clearance };
  }

  /**
   * Takes the first step of a statement that `bind` has bound, if its program passes. One whose plan would show the
   * order of hidden values is planned again, first without scans of an index and then without that table's indexes.
   */
  *start(guarded: Guarded, bind: (statement: Statement) => void): Steps<boolean> {
    const connection = this.#connection();
    const { clearance, isReusable } = guarded;
    if (!clearance || guarded.statement.isEmpty || guarded.statement.isExplain)
      return yield* connection.start(guarded.statement);

    guarded.isReusable = false;
    for (;;) {
      const violation = yield* this.#check(guarded.statement, clearance);
      if (!violation) break;
      const text =
        violation.table && clearance.scansTables
          ? withoutIndexes(clearance.text, violation.table)
          : clearance.text;
      if (!violation.table || (clearance.scansTables && text === clearance.text)) throw violation.error;
      Object.assign(clearance, { text, scansTables: true, passedAt: undefined });
      guarded.statement.finalize();
      // The caller finalizes whatever is there, even if the next line fails.
      guarded.statement = yield* connection.prepare('');
      guarded.statement = yield* this.#heard(clearance, connection.prepare(text));
      bind(guarded.statement);
    }
    guarded.isReusable = isReusable;

    const assertUnchanged = () => {
      if (guarded.statement.timesReprepared !== clearance.passedAt)
        throw forbidden(this.#grant as Grant, 'run a statement whose plan changed after it was checked');
    };
    try {
      return yield* connection.start(guarded.statement);
    } finally {
      assertUnchanged();
    }
  }

  /** `litestream_visible(table [, column])`, by which tools leave out of their lists what the role may not read. */
  visibleFunction(): ScalarFunction {
    return {
      kind: 'function',
      name: 'litestream_visible',
      count: -1,
      isDeterministic: false,
      call: (args) => {
        const [table = '', column] = args.plain().map((name) => foldName(String(name)));
        const relation = this.#grant?.schemas[0]?.relations.get(table);
        return BigInt(!relation?.isHidden && !(column !== undefined && relation?.hiddenColumns.has(column)));
      },
    };
  }

  /** Binding, and changes to the connection, can make SQLite prepare a statement again as it starts. Here it does so first. */
  *#check(statement: Statement, clearance: Clearance): Steps<Violation | undefined> {
    const grant = this.#grant as Grant;
    const isKnown = () => statement.timesReprepared === clearance.passedAt;
    const program = yield* this.#heard(clearance, statement.program(isKnown));
    if (isKnown()) return undefined;
    const { refusal, tables } = clearance.findings;
    if (refusal) return { error: refusal };
    const isVirtual = program.some(({ opcode }) => opcode === 'VOpen');
    const violation = checkProgram(
      grant,
      program,
      isVirtual ? yield* this.#virtualTables(grant, tables) : new Set(),
    );
    if (!violation) clearance.passedAt = statement.timesReprepared;
    return violation;
  }

  /** Runs what may prepare the statement of `clearance`. */
  *#heard<T>(clearance: Clearance, steps: Steps<T>): Steps<T> {
    this.#setPlanner(clearance.scansTables);
    this.#findings = clearance.findings;
    try {
      return yield* steps;
    } finally {
      this.#findings = this.#unheard;
    }
  }

  #setPlanner(scansTables: boolean): void {
    const disabled = this.#grant ? SKIP_SCAN | (scansTables ? COVERING_INDEX_SCAN : 0) : 0;
    if (disabled !== this.#disabled) this.#connection().disableOptimizations(disabled);
    this.#disabled = disabled;
  }

  /** A program names a virtual table only by its address, so that of each one which is allowed is looked up. */
  *#virtualTables(grant: Grant, tables: ReadonlySet<string>): Steps<Set<string>> {
    const connection = this.#connection();
    const addresses = new Set<string>();
    for (const [file, schema] of ['main', ...connection.attached].entries()) {
      for (const name of tables) {
        const relation = grant.schemas[file]?.relations.get(name);
        if (relation ? relation.kind !== 'virtual' || relation.isHidden : file > 0 || !mayUse(grant, name))
          continue;
        const program = yield* connection.programOf(`select 1 from ${quoteName(schema)}.${quoteName(name)}`);
        for (const { opcode, p4 } of program) if (opcode === 'VOpen') addresses.add(p4);
      }
    }
    return addresses;
  }
}

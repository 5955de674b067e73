// Runs the schema's expressions as the primary would have.

import { hasCode, LitetapError, messageOf } from '../../../base/errors.js';
import type { JobContext } from '../../../engine/jobs.js';
import { connectLocally } from '../../../platform/node/local-connection.js';
import type { Connection } from '../../../sql/connection.js';
import type { Definition } from '../../../sql/profile.js';
import { now } from '../../../sql/vfs/backend.js';
import type { Header } from '../../../sqlite/header.js';
import { foldName } from '../../../sqlite/quoting.js';
import type { SqlValue } from '../../../sqlite/values.js';
import type { FindingList } from '../findings.js';
import type { Expression, TablePlan } from '../rows/plan.js';
import type { ReadPage } from '../structure/page-reader.js';
import { doubtAbout, type Supplied } from './doubt.js';

/** From this version on a REAL has 17 digits as text, and before it 15. */
const LONGER_REALS_SINCE = 3_052_000;
const CACHE_KIB = 6 * 1024;
const LONGEST_KEY = 60;

/** What differs from one primary to another, and leaves no trace in its file. */
export interface Dialect {
  readonly digits: number;
  readonly isLikeCaseSensitive: boolean;
}

/** A row's rowid or primary key. */
export type RowKey = readonly SqlValue[];

export function describeRow(key: RowKey): string {
  const parts = key.map((value) => {
    const text = value instanceof Uint8Array ? Buffer.from(value).toString('hex') : String(value);
    const short = text.length > LONGEST_KEY ? `${text.slice(0, LONGEST_KEY)}…` : text;
    return value instanceof Uint8Array ? `x'${short}'` : typeof value === 'string' ? `'${short}'` : short;
  });
  return `row ${parts.length === 1 ? parts[0] : `(${parts.join(', ')})`}`;
}

/** Undefined if SQLite could not do the work, which is then noted as unchecked, or as a fault if it met damage. */
export function attempt<T>(found: FindingList, what: string, work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    // On a connection that can write, a CHECK that names no real column stops the schema from loading.
    const isMalformed = hasCode(error, 'SQL_ERROR') && /^no such column: [^.]*$/.test(error.message);
    if (hasCode(error, 'DATABASE_CORRUPT') || isMalformed) found.fault(`${what}: ${messageOf(error)}`);
    else if (hasCode(error, 'SQL_ERROR', 'UNSUPPORTED', 'LIMIT_EXCEEDED')) found.skip(what, error.message);
    else throw error;
    return undefined;
  }
}

export class Evaluator {
  readonly header: Header;
  readonly supplied: Supplied;
  readonly #context: JobContext;
  readonly #read: ReadPage;
  readonly #statements: string[];
  readonly #definitions: Definition[];
  readonly #connections = new Map<string, Connection>();

  constructor(
    context: JobContext,
    header: Header,
    setup: { statements: string[]; definitions: Definition[] },
    read: ReadPage,
  ) {
    const { statements, definitions } = setup;
    this.header = header;
    this.supplied = {
      functions: new Set(
        definitions.flatMap(({ kind, name }) => (kind === 'collation' ? [] : foldName(name))),
      ),
      collations: new Map(
        definitions.flatMap((known) =>
          known.kind === 'collation' ? [[foldName(known.name), known.compare]] : [],
        ),
      ),
    };
    this.#context = context;
    this.#read = read;
    this.#statements = statements;
    this.#definitions = definitions;
  }

  /** A connection with the application's functions and collations. The caller must close it. */
  open(read: ReadPage, realDigits?: number): Connection {
    const { pageSize, pageCount } = this.header;
    const file = { peek: () => ({ id: 1, lineage: 1, pageSize, pageCount }), page: read };
    return connectLocally(this.#context, file, { definitions: this.#definitions, realDigits });
  }

  /** The likeliest first. The header only hints, because Litestream and the application both write to it. */
  dialects(expressions: readonly Expression[] = []): Dialect[] {
    const digits = this.header.writerVersion < LONGER_REALS_SINCE ? [15, 17] : [17, 15];
    const hasLike =
      !this.supplied.functions.has('like') && expressions.some(({ functions }) => functions.includes('like'));
    return (hasLike ? [false, true] : [false]).flatMap((isLikeCaseSensitive) =>
      digits.map((count) => ({ digits: count, isLikeCaseSensitive })),
    );
  }

  connection({ digits, isLikeCaseSensitive } = this.dialects()[0] as Dialect): Connection {
    const key = `${digits} ${isLikeCaseSensitive}`;
    const known = this.#connections.get(key);
    if (known) return known;
    const connection = this.open(this.#read, digits);
    this.#connections.set(key, connection);
    // The schema has been judged already. This passes over the definitions that SQLite cannot read.
    now(connection.exec(`pragma writable_schema = on; pragma cache_size = -${CACHE_KIB}`));
    if (isLikeCaseSensitive) now(connection.exec('pragma case_sensitive_like = on'));
    for (const sql of this.#statements) {
      try {
        now(connection.exec(sql));
      } catch (cause) {
        if (hasCode(cause, 'DATABASE_CORRUPT')) throw cause;
        throw new LitetapError('INVALID_ARGUMENT', `the setup hook failed: ${messageOf(cause)}`, { cause });
      }
    }
    return connection;
  }

  /** Some columns of one row, or undefined if there is no such row. */
  lookUp(
    table: TablePlan,
    key: RowKey,
    columns: readonly string[],
    dialect?: Dialect,
  ): SqlValue[] | undefined {
    const where = table.rowKey.map((column) => `${column} = ?`).join(' and ');
    const sql = `select ${columns.join(', ') || 'null'} from ${table.from} where ${where}`;
    return now(this.connection(dialect).all(sql, key))[0];
  }

  /** Whether `test`, which is about `expression`, is true of a row in one of the less likely dialects. */
  holdsElsewhere(table: TablePlan, key: RowKey, expression: Expression, test: string): boolean {
    const others = this.dialects([expression]).slice(1);
    return others.some((dialect) => this.lookUp(table, key, [test], dialect)?.[0] === 1n);
  }

  /** Why the primary may have got another result for a row, if it may have. */
  doubt(table: TablePlan, key: RowKey, expression: Expression): string | undefined {
    return doubtAbout(expression, this.lookUp(table, key, expression.inputs) ?? [], this.supplied);
  }

  close(): void {
    for (const connection of this.#connections.values()) now(connection.close());
  }
}

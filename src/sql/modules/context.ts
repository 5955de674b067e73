import { LitetapError } from '../../base/errors.js';
import { malformed } from '../../sqlite/bytes.js';
import { quoteName } from '../../sqlite/quoting.js';
import type { SqlValue } from '../../sqlite/values.js';
import type { FunctionOwner } from '../functions/bridge.js';
import type { Statement } from '../statement.js';
import { ERROR, OK, pointerAt, withCopy } from '../vfs/wa-sqlite.js';
import type { TableContext } from './module.js';

const FCNTL_FILE_POINTER = 7;
const PAGES_BETWEEN_CHECKS = 64;

/** The connection that a module is defined on. */
export interface ModuleOwner extends FunctionOwner {
  readonly isPass: boolean;
  /** Runs `work`, which must not wait, out of the authorizer's sight. */
  unguarded<T>(work: () => T): T;
  prepareNested(sql: string): Statement;
}

/** One table's context. It keeps the table's statements until SQLite disconnects it. */
export class Context implements TableContext {
  readonly owner: ModuleOwner;
  readonly schema: string;
  readonly name: string;
  readonly args: readonly string[];
  readonly #module: string;
  /** Several scans of a table can be open, so one that is in use is taken out. */
  readonly #idle = new Map<string, Statement>();

  constructor(owner: ModuleOwner, [module = '', schema = '', name = '', ...args]: string[]) {
    this.owner = owner;
    this.schema = schema;
    this.name = name;
    this.args = args;
    this.#module = module;
  }

  shadowTable(suffix: string): string {
    return `${quoteName(this.schema)}.${quoteName(`${this.name}_${suffix}`)}`;
  }

  *rows(sql: string, params: readonly SqlValue[] = []): Generator<Statement, void, unknown> {
    const { owner } = this;
    // Asyncify cannot suspend one call of SQLite inside another.
    if (owner.failures.sqlite.isAsync) {
      const message = `${quoteName(this.name)} needs the module ${this.#module}, which does not work in a browser`;
      throw new LitetapError('UNSUPPORTED', message);
    }
    const statement = this.#idle.get(sql) ?? owner.unguarded(() => owner.prepareNested(sql));
    this.#idle.delete(sql);
    const step = () => statement.step();
    try {
      statement.bind(params);
      while (owner.unguarded(step)) yield statement;
    } finally {
      if (this.#idle.has(sql)) statement.finalize();
      else {
        statement.reset();
        this.#idle.set(sql, statement);
      }
    }
  }

  first(sql: string, params?: readonly SqlValue[]): SqlValue[] | undefined {
    for (const row of this.rows(sql, params)) return row.values();
    return undefined;
  }

  withBlob<T>(
    suffix: string,
    column: string,
    rowid: bigint,
    [start, end]: readonly [number, number],
    use: (bytes: Uint8Array) => T,
  ): T | undefined {
    const { failures } = this.owner;
    const { module, out } = failures.sqlite;
    const table = `${this.name}_${suffix}`;
    const open = (names: number) => {
      const second = module.HEAPU8.indexOf(0, names) + 1;
      const third = module.HEAPU8.indexOf(0, second) + 1;
      const halves = [Number(BigInt.asIntN(32, rowid)), Number(rowid >> 32n)];
      return module._sqlite3_blob_open(failures.db, names, second, third, ...halves, 0, out);
    };
    // A plain error means that there is no such row, blob or part of it.
    const succeeds = (code: number) => {
      failures.check(code === ERROR ? OK : code);
      if (code === ERROR) this.damaged(`row ${rowid} of ${quoteName(table)} is missing or cut short`);
      return code === OK;
    };
    if (!succeeds(withCopy(module, [this.schema, table, column].join('\0'), open))) return undefined;
    const blob = pointerAt(module, out);
    const buffer = module._sqlite3_malloc(end - start);
    try {
      if (buffer === 0) throw new RangeError('out of memory');
      if (!succeeds(module._sqlite3_blob_read(blob, buffer, end - start, start))) return undefined;
      return use(module.HEAPU8.subarray(buffer, buffer + end - start));
    } finally {
      module._sqlite3_free(buffer);
      module._sqlite3_blob_close(blob);
    }
  }

  page(schema: string, number: number): Uint8Array {
    const { sqlite, vfs, db } = this.owner.failures;
    const { module, out } = sqlite;
    const code = withCopy(module, schema, (name) =>
      module._sqlite3_file_control(db, name, FCNTL_FILE_POINTER, out),
    );
    const file = code === OK ? vfs.replicaAt(pointerAt(module, out)) : undefined;
    if (!file) throw new LitetapError('UNSUPPORTED', `${this.#module} cannot read the pages of ${schema}`);
    if (number % PAGES_BETWEEN_CHECKS === 0) this.checkCancelled();
    const bytes = number > 0 ? (file.read((number - 1) * file.pageSize) as Uint8Array) : undefined;
    if (!bytes?.length) throw malformed(`it refers to page ${number}, which does not exist`);
    return bytes.slice();
  }

  damaged(what: string): void {
    if (this.owner.isPass) return;
    throw new LitetapError('DATABASE_CORRUPT', `the table ${quoteName(this.name)} is damaged: ${what}`);
  }

  checkCancelled(): void {
    this.owner.checkCancelled();
  }

  close(): void {
    for (const statement of this.#idle.values()) statement.finalize();
  }
}

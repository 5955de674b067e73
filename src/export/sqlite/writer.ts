// Writes to the new database. It runs in a worker. Each job is one transaction, so the next may go to another worker.
import { fstatSync } from 'node:fs';
import type { JobContext } from '../../engine/jobs.js';
import { connectLocally } from '../../platform/node/local-connection.js';
import { storageOn } from '../../platform/node/temp-storage.js';
import type { Connection } from '../../sql/connection.js';
import type { VirtualModule } from '../../sql/modules/module.js';
import type { Definition } from '../../sql/profile.js';
import type { Result } from '../../sql/values.js';
import { now } from '../../sql/vfs/backend.js';
import { TempFile } from '../../sql/vfs/temp-file.js';
import { PackedRows, TEXT } from '../../sqlite/packed-rows.js';
import type { SqlValue } from '../../sqlite/values.js';

/** A table of the rows that came with the job. Its columns are `c0`, `c1` and so on, and its rowid counts them. */
export const INCOMING = 'litetap_incoming';

const SETTINGS = [
  // A draft that fails is thrown away.
  'journal_mode = off',
  'cache_size = -32768',
  'foreign_keys = off',
  // They held on the primary, whose SQLite may compute them differently.
  'ignore_check_constraints = on',
  // No page may keep what its memory held before, which can be pages of the source.
  'secure_delete = on',
];

export interface WriteJob {
  readonly fd: number;
  readonly statements: readonly string[];
  readonly incoming?: { readonly packed: Uint8Array; readonly width: number; readonly rowsBefore: number };
}

export class DatabaseWriter {
  readonly #context: JobContext;
  readonly #definitions: readonly Definition[];
  #open: { fd: number; file: TempFile; connection: Connection } | undefined;
  #incoming: VirtualModule | undefined;

  constructor(context: JobContext, definitions: readonly Definition[]) {
    this.#context = context;
    this.#definitions = definitions;
  }

  /** Gives how many rows came in, and the result of the last statement. */
  write({ fd, statements, incoming }: WriteJob): { count: number; result: SqlValue[][] } {
    const { file, connection } = this.#open ?? this.#connect(fd);
    const rows = incoming && new PackedRows(incoming.packed, incoming.width);
    file.size = fstatSync(fd).size;
    this.#incoming = rows && moduleOf(rows, incoming.rowsBefore);
    let result: SqlValue[][] = [];
    for (const sql of statements) result = now(connection.all(sql));
    return { count: rows?.count ?? 0, result };
  }

  close(): void {
    if (this.#open) now(this.#open.connection.close());
  }

  #connect(fd: number) {
    const file = new TempFile(storageOn(fd), { used: 0, limit: Number.POSITIVE_INFINITY });
    file.size = fstatSync(fd).size;
    const connection = connectLocally(this.#context, file, {
      definitions: this.#definitions,
      find: ({ name }) => (name === INCOMING ? this.#incoming : undefined),
    });
    this.#open = { fd, file, connection };
    for (const setting of SETTINGS) now(connection.all(`pragma ${setting}`));
    return this.#open;
  }
}

/** Unlike a bound parameter, a column of a virtual table can be text that is not valid. */
function moduleOf(rows: PackedRows, rowsBefore: number): VirtualModule {
  const names = Array.from({ length: rows.width }, (_, column) => `c${column}`);
  function* scan() {
    let first = 0;
    const column = (index: number): Result => {
      const value = rows.value(first + index);
      return rows.kind(first + index) === TEXT ? { utf8: value as Uint8Array } : value;
    };
    for (let row = 1; row <= rows.count; row++, first += rows.width)
      yield { rowid: rowsBefore + row, column };
  }
  const table = {
    declaration: `create table x (${names.join(', ')})`,
    plan: () => ({ detail: null, uses: [], cost: 1 }),
    scan,
  };
  return { kind: 'module', name: INCOMING, isEponymous: true, connect: () => table };
}

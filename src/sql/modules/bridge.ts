// The `sqlite3_module` through which SQLite reaches a `VirtualModule`. Tables and scans are kept under the addresses
// of their `sqlite3_vtab` and `sqlite3_vtab_cursor`.
import { hasCode, LitetapError } from '../../base/errors.js';
import { foldName } from '../../sqlite/quoting.js';
import type { Sqlite } from '../sqlite.js';
import { Arguments } from '../values.js';
import { READ_ONLY_MESSAGE } from '../vfs/pragmas.js';
import { allocate, ERROR, OK, pointerAt, withCopy } from '../vfs/wa-sqlite.js';
import { Context, type ModuleOwner } from './context.js';
import type { Row, VirtualModule, VirtualTable } from './module.js';
import { choosePlan } from './planning.js';

/** The first version of the struct that has `xIntegrity`. */
const STRUCT_VERSION = 4;
/** From `xBegin` to `xRollbackTo`. */
const UNUSED_METHODS = 9;
const VTAB_BYTES = 12;

interface Bound {
  readonly definition: VirtualModule;
  readonly owner: ModuleOwner;
}

interface OpenTable {
  readonly table: VirtualTable;
  readonly context: Context;
}

interface Scan extends OpenTable {
  /** The last plan, and the address of its text. A join starts the same one many times. */
  plan?: { readonly address: number; readonly detail: unknown };
  rows?: ReturnType<VirtualTable['scan']>;
  row?: Row;
}

/** Gives the way to remove it again, which statements that already use it do not notice. */
export function defineModule(owner: ModuleOwner, definition: VirtualModule): () => void {
  const { sqlite, db } = owner.failures;
  const { module } = sqlite;
  const key = sqlite.keep({ definition, owner });
  const create = (struct: number) =>
    withCopy(module, definition.name, (name) => module._sqlite3_create_module(db, name, struct, key));
  owner.failures.check(create(sqlite.shared(createStructs)(definition)));
  return () => {
    create(0);
    sqlite.release(key);
  };
}

/** Modules share their callbacks, and those that are alike share a struct. */
function createStructs(sqlite: Sqlite): (definition: VirtualModule) => number {
  const { module } = sqlite;
  const { connect, refuseToCreate, integrity, methods } = createCallbacks(sqlite);
  const structs = new Map<string, number>();
  const create = ({ isEponymous, shadowTables }: VirtualModule) => {
    const isShadow = (name: number) => Number(shadowTables?.includes(foldName(sqlite.values.text(name))));
    const fields = Int32Array.of(
      STRUCT_VERSION,
      isEponymous ? connect : refuseToCreate,
      connect,
      ...methods,
      ...Array<number>(UNUSED_METHODS).fill(0),
      shadowTables ? module.addFunction(isShadow, 'ii') : 0,
      integrity,
    );
    return allocate(module, new Uint8Array(fields.buffer)).pointer;
  };
  return (definition) => {
    const kind = `${definition.isEponymous} ${definition.shadowTables}`;
    if (!structs.has(kind)) structs.set(kind, create(definition));
    return structs.get(kind) as number;
  };
}

function createCallbacks(sqlite: Sqlite) {
  const { module, values } = sqlite;
  const setPointer = (address: number, value: number) => values.memory.setInt32(address, value, true);
  /** A C function of `count` arguments, the first of which stands for something that `ownerOf` knows. */
  const method = <Kept>(
    count: number,
    ownerOf: (kept: Kept) => ModuleOwner,
    body: (kept: Kept, ...args: number[]) => number | undefined,
    keyAt: 0 | 1 = 0,
  ) =>
    module.addFunction(
      // This runs several times for each row, and an array of the arguments would have to be collected.
      (a, b, c, d, e, f) => {
        const kept = sqlite.kept<Kept>(keyAt === 0 ? a : b);
        try {
          return body(kept, a, b, c, d, e, f) ?? OK;
        } catch (error) {
          ownerOf(kept).failures.note(error);
          return ERROR;
        }
      },
      'i'.repeat(count + 1),
    );
  const onModule = (body: (bound: Bound, ...args: number[]) => number | undefined) =>
    method(6, ({ owner }: Bound) => owner, body, 1);
  const on = <Kept extends OpenTable>(
    count: number,
    body: (kept: Kept, ...args: number[]) => number | undefined,
  ) => method(count, ({ context }: Kept) => context.owner, body);

  const place = (kept: OpenTable, out: number): undefined => {
    const address = allocate(module, new Uint8Array(VTAB_BYTES)).pointer;
    if (address === 0) throw new RangeError('out of memory');
    setPointer(out, sqlite.keep(kept, address));
  };
  const remove = (address: number): undefined => {
    sqlite.release(address);
    module._sqlite3_free(address);
  };
  const refuse = () => {
    throw new LitetapError('READ_ONLY', READ_ONLY_MESSAGE);
  };

  const suspend = ({ context }: Scan, until: Promise<void>) => {
    const failed = (error: unknown) => {
      context.owner.failures.note(error);
      return ERROR;
    };
    return module.handleAsync?.(() => until.then(() => OK, failed));
  };
  let isSuspended = false;
  /** Asyncify calls a method that has waited a second time, to get its result. */
  const resumable =
    (body: (scan: Scan, ...args: number[]) => void) =>
    (scan: Scan, _address: number, _number: number, detail: number, count: number, array: number) => {
      if (isSuspended) {
        isSuspended = false;
        return module.handleAsync?.(async () => OK);
      }
      body(scan, detail, count, array);
      const waiting = advance(scan, scan.rows?.next());
      if (!waiting) return OK;
      isSuspended = true;
      return suspend(scan, waiting);
    };

  const connect = onModule(({ definition, owner }, db, _key, count, array, out, message) => {
    const text = (_: unknown, index: number) => values.text(pointerAt(module, array + 4 * index));
    const context = new Context(owner, Array.from({ length: count }, text));
    try {
      const table = definition.connect(context);
      const declare = (sql: number) => module._sqlite3_declare_vtab(db, sql);
      owner.failures.check(owner.unguarded(() => withCopy(module, table.declaration, declare)));
      return place({ table, context }, out);
    } catch (error) {
      context.close();
      if (!hasCode(error, 'UNSUPPORTED')) throw error;
      owner.failures.refusal = error;
      setPointer(message, allocate(module, error.message).pointer);
      return ERROR;
    }
  });
  const disconnect = on(1, ({ context }, address) => {
    context.close();
    return remove(address);
  });
  const methods = Object.values({
    xBestIndex: on(2, ({ table }, _address, info) => choosePlan(sqlite, table, info)),
    xDisconnect: disconnect,
    xDestroy: disconnect,
    xOpen: on(2, (open, _address, out) => place({ ...open }, out)),
    xClose: on(1, (scan: Scan, address) => {
      remove(address);
      return void scan.rows?.return();
    }),
    xFilter: on(
      5,
      resumable((scan, address, count, array) => {
        scan.rows?.return();
        if (scan.plan?.address !== address) scan.plan = { address, detail: JSON.parse(values.text(address)) };
        scan.rows = scan.table.scan(scan.plan.detail, new Arguments(values, count, array));
      }),
    ),
    xNext: on(
      1,
      resumable(() => undefined),
    ),
    xEof: module.addFunction((address) => Number(!sqlite.kept<Scan>(address).row), 'ii'),
    xColumn: on(3, ({ row }: Scan, _address, context, index) => {
      return void values.result(context, row ? row.column(index) : null);
    }),
    xRowid: on(2, ({ row }: Scan, _address, out) => {
      return void values.memory.setBigInt64(out, BigInt(row?.rowid ?? 0), true);
    }),
    xUpdate: on(4, refuse),
  });
  const integrity = on(5, ({ table }, _address, _schema, _name, _isQuick, out) => {
    const complaint = table.check?.();
    if (complaint) setPointer(out, allocate(module, complaint).pointer);
    return OK;
  });
  return { connect, refuseToCreate: onModule(refuse), integrity, methods };
}

/** Moves a scan to its next row. Gives a promise if it has to wait for that. */
function advance(
  scan: Scan,
  step: IteratorResult<Row | Promise<unknown>> | undefined,
): Promise<void> | undefined {
  const next: Row | Promise<unknown> | undefined = step?.value;
  scan.row = next instanceof Promise ? undefined : next;
  if (!(next instanceof Promise)) return undefined;
  return next.then(
    (value) => advance(scan, scan.rows?.next(value)),
    (error: unknown) => advance(scan, scan.rows?.throw(error)),
  );
}

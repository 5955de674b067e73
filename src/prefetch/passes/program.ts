import type { Connection } from '../../sql/connection.js';
import type { Steps } from '../../sql/vfs/backend.js';
import { quoteName } from '../../sqlite/quoting.js';
import { FTS_DATA_RECORD, ftsSizeRecord } from './stand-ins.js';

/** Instructions that put a cursor somewhere, and those that go round a loop. */
const POSITIONS = /^(Rewind|Last|Count|Seek[GL][ET]|SeekRowid|NotExists|Found|NotFound|NoConflict)$/;
const LOOPS = /^(Next|Prev|VNext)$/;

type Instruction = [address: bigint, opcode: string, p1: bigint, p2: bigint, p3: bigint];

/** What a statement's program says that it will read of one database file. */
export interface FilePlan {
  readonly roots: Set<number>;
  /** The roots of trees that are searched at places which depend on each other, and so one wait after another. */
  readonly scattered: Set<number>;
  /** The record that stands in for a tree's rows, by its root, where NULLs would not do. */
  readonly records: Map<number, Uint8Array>;
}

/** What a statement's program says of its loops. */
export interface Shape {
  /** It goes through a single tree once. */
  readonly readsOnce: boolean;
  /** A `LIMIT` ends it as soon as it has its rows. */
  readonly stopsEarly: boolean;
}

/** Fills in `files`. */
export function* readPlan(
  shadow: Connection,
  sql: string,
  schemas: readonly string[],
  files: readonly FilePlan[],
): Steps<Shape> {
  const program = yield* shadow.all<Instruction>(`explain ${sql}`);
  const count = (pattern: RegExp) => program.filter(([, opcode]) => pattern.test(opcode)).length;
  for (const [, opcode, , root, database] of program) {
    // SQLite's database 1 is `temp`.
    if ((opcode === 'OpenRead' || opcode === 'ReopenIdx') && database !== 1n)
      files[Math.max(0, Number(database) - 1)]?.roots.add(Number(root));
  }
  const hasVirtualTables = count(/^VOpen$/) > 0;
  for (const [index, file] of files.entries())
    if (hasVirtualTables) yield* addShadowTables(shadow, sql, schemas[index] as string, file);
  const isOneTree = !hasVirtualTables && count(/^(OpenRead|ReopenIdx)$/) === 1;
  return {
    readsOnce: isOneTree && count(POSITIONS) === 1 && count(LOOPS) <= 1,
    stopsEarly: program.some(
      ([, opcode], at) => opcode === 'ResultRow' && program[at + 1]?.[1] === 'DecrJumpZero',
    ),
  };
}

/** FTS5 and R*Tree read their own tables with statements that the program does not show. */
function* addShadowTables(shadow: Connection, sql: string, schema: string, file: FilePlan): Steps<void> {
  const tables = yield* shadow.all<[string, string, bigint]>(`
    select own.name, substr(part.name, length(own.name) + 2), part.rootpage
    from ${quoteName(schema)}.sqlite_schema own, ${quoteName(schema)}.sqlite_schema part
    where own.rootpage = 0 and (own.sql like 'create virtual table%rtree%' and part.name = own.name || '_node'
    or own.sql like 'create virtual table%fts5%'
    and part.name in (own.name || '_data', own.name || '_idx', own.name || '_docsize', own.name || '_content'))`);
  for (const [name, part, root] of tables) {
    if (sql.toLowerCase().includes(name.toLowerCase())) file.roots.add(Number(root));
    if (part === 'node') file.scattered.add(Number(root));
    if (part === 'data') file.records.set(Number(root), FTS_DATA_RECORD);
    if (part !== 'docsize' || !file.roots.has(Number(root))) continue;
    const columns = yield* shadow.all(`pragma ${quoteName(schema)}.table_info(${quoteName(name)})`);
    file.records.set(Number(root), ftsSizeRecord(columns.length));
  }
}

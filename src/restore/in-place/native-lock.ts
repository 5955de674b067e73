// Node has no file locks, so a child process with native SQLite holds them.
import { spawn } from 'node:child_process';
import { devNull } from 'node:os';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { ignore } from '../../base/async.js';
import { LitetapError } from '../../base/errors.js';

/** The line that follows each request, and which the child prints when it has done that. */
const DONE = 'done';
/** Behaves as `sqlite3 -bail` does. A service manager signals every process, and this one must outlast its parent. */
const NODE_SCRIPT = `process.on('SIGTERM', () => {});
  const db = new (require('node:sqlite').DatabaseSync)(process.argv[1]);
  require('node:readline').createInterface({ input: process.stdin })
    .on('line', (line) => line.startsWith('.print') ? console.log('${DONE}') : db.exec(line))
    .on('close', () => db.close());`;
const PROGRAMS: readonly Program[] = [
  [process.execPath, '--no-warnings', '-e', NODE_SCRIPT],
  ['sqlite3', '-batch', '-bail', '-init', devNull],
];
/** New readers wait while we do, so this is well under their usual five seconds. The schema may be half written. */
const SETTINGS = 'pragma busy_timeout = 1000; pragma writable_schema = on;';

export type Program = readonly [command: string, ...args: string[]];
/** Runs one line of SQL. It fails with `BUSY` if readers are in the way. */
export type Execute = (sql: string) => Promise<void>;

export async function findNativeSqlite(): Promise<Program> {
  for (const program of PROGRAMS)
    if (await withConnection(program, ':memory:', async () => true).catch(ignore)) return program;
  throw new LitetapError(
    'UNSUPPORTED',
    'following in place needs native SQLite to lock the file: install Node 22.13 or later, or the sqlite3 program',
  );
}

/** Lends `work` a native connection. Whatever locks it has end with `work`, or with this process. */
export async function withConnection<T>(
  [command, ...args]: Program,
  path: string,
  work: (execute: Execute) => Promise<T>,
): Promise<T> {
  // Detached, or Ctrl-C would take the lock away in the middle of an update.
  const child = spawn(command, [...args, path], { detached: true, windowsHide: true });
  const ended = new Promise((resolve) => child.once('close', resolve).once('error', resolve));
  child.stdin.on('error', ignore);
  const complaint = text(child.stderr).catch(() => '');
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const execute: Execute = async (sql) => {
    child.stdin.write(`${sql}\n.print ${DONE}\n`);
    for (let line = await lines.next(); !line.done; line = await lines.next())
      if (line.value === DONE) return;
    // Its words are all that the sqlite3 program tells of an error.
    const [reason = 'SQLite has ended'] = /(?<=error\b[^:\n]*: ).*/i.exec(await complaint) ?? [];
    if (reason.includes('is locked')) throw heldUp(path);
    throw new LitetapError('LOCAL_IO', `cannot lock ${path}: ${reason}`);
  };
  try {
    await execute(SETTINGS);
    return await work(execute);
  } finally {
    child.stdin.end();
    await ended;
  }
}

export function heldUp(path: string): LitetapError {
  return new LitetapError('BUSY', `another program's transaction on ${path} is holding the update up`);
}

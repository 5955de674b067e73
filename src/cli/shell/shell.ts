import { hasCode, LitetapError, throwIfAborted } from '../../base/errors.js';
import type { Database } from '../../client/api.js';
import { splitStatements } from '../../sqlite/statements.js';
import { OUTPUT_CLOSED } from '../output/stdout.js';
import { note, printError, warn } from '../report.js';
import { type Attached, connect, describeAttached, locatePoints } from '../sql/attach.js';
import { type PrintFlags, printStatement } from '../sql/run.js';
import { stalenessOf } from '../staleness.js';
import { complete } from './completion.js';
import { runDotCommand, type ShellState } from './dot-commands.js';
import { fileInput, INTERRUPTED, type Input, pipedInput, terminalInput } from './input.js';
import { Redirection } from './redirection.js';

/** As in `sqlite3`. It ends a file that reads itself. */
const MAX_NESTED_FILES = 25;

/** Reads commands until the input ends. From a pipe, the first failure ends it, as it does a script. */
export async function runShell(db: Database, flags: PrintFlags): Promise<void> {
  const isInteractive = process.stdin.isTTY === true;
  const attach = await locatePoints(db, flags);
  let depth = 0;
  const state: ShellState = {
    db,
    flags,
    connection: await connect(db, attach),
    hasQuit: false,
    redirection: new Redirection(),
    async runFile(path, signal) {
      if (depth >= MAX_NESTED_FILES)
        throw new LitetapError('LIMIT_EXCEEDED', `.read goes more than ${MAX_NESTED_FILES} files deep`);
      depth++;
      await runFile(state, path, signal).finally(() => depth--);
    },
  };
  let running: AbortController | undefined;
  const input = isInteractive
    ? terminalInput(
        () => running?.abort(),
        (line) => complete(state.connection, line),
      )
    : pipedInput();
  try {
    // This also refuses a bad name before the first prompt.
    const attached = attach ? describeAttached(await state.connection.query('select 1')) : [];
    const greeting = `${db.url} at TXID ${db.status().txid}. End SQL with a semicolon; .help lists the commands.`;
    if (isInteractive) for (const line of [greeting, ...attached]) note(line);
    while (!state.hasQuit) {
      const text = await readCommand(input, promptOf(state));
      if (text === undefined) return;
      input.remember(text);
      running = new AbortController();
      try {
        await execute(state, text, running.signal);
      } catch (error) {
        if (!isInteractive || error === OUTPUT_CLOSED) throw error;
        if (running.signal.aborted) note('cancelled');
        else printError(error);
        await mendConnection(state, attach);
      }
    }
  } finally {
    input.close();
    await state.redirection.close();
  }
}

async function runFile(state: ShellState, path: string, signal: AbortSignal): Promise<void> {
  const file = fileInput(path);
  let line = 0;
  const counted: Input = { ...file, read: (prompt) => file.read(prompt).finally(() => line++) };
  try {
    while (!state.hasQuit) {
      throwIfAborted(signal);
      const text = await readCommand(counted, '');
      if (text === undefined) return;
      await execute(state, text, signal).catch((cause: unknown) => {
        if (!(cause instanceof LitetapError) || ['ABORTED', 'LIMIT_EXCEEDED'].includes(cause.code))
          throw cause;
        throw new LitetapError(cause.code, `${path}, near line ${line}: ${cause.message}`, { cause });
      });
    }
  } finally {
    file.close();
  }
}

function promptOf({ db, connection }: ShellState): string {
  const { travelling, time } = db.status();
  return `litetap${travelling ? ` @ ${time.replace('.000', '')}` : ''}${connection.inTransaction ? '*' : ''}> `;
}

const isDotCommand = (text: string) => text.trimStart().startsWith('.');

/** A dot command, or lines of SQL up to one that ends a statement. */
async function readCommand(input: Input, prompt: string): Promise<string | undefined> {
  for (let text = ''; ; ) {
    const line = await input.read(text === '' ? prompt : '...> '.padStart(prompt.length));
    if (line === undefined) return text || undefined;
    if (line === INTERRUPTED) {
      text = '';
      continue;
    }
    if (text === '' && isDotCommand(line)) return line;
    const mayEnd = text === '' || /;|\*\//.test(line);
    text += `${line}\n`;
    const script = mayEnd ? splitStatements(text) : undefined;
    if (!script?.isComplete) continue;
    if (script.statements.length > 0) return text;
    text = '';
  }
}

function execute(state: ShellState, text: string, signal: AbortSignal): Promise<void> {
  return state.redirection.around(() => (isDotCommand(text) ? runDotCommand : runSql)(state, text, signal));
}

async function runSql(state: ShellState, text: string, signal: AbortSignal): Promise<void> {
  for (const sql of splitStatements(text).statements) {
    await printStatement(
      state.connection,
      { sql, options: { rowMode: 'array', integers: 'bigint', signal } },
      state.flags,
      () => {},
    );
  }
  // Below the rows, where it is seen.
  const stale = stalenessOf(state.db);
  if (stale) warn(stale.message);
}

/** A statement that would not stop, or ran out of memory, takes its worker and the connection with it. */
async function mendConnection(state: ShellState, attach: Attached): Promise<void> {
  try {
    await state.connection.describe('select 1');
  } catch (error) {
    if (!hasCode(error, 'CLOSED', 'WORKER_FAILED')) return;
    await state.connection.close();
    state.connection = await connect(state.db, attach);
    warn('the connection was lost, and with it any transaction, temp tables and pragmas');
  }
}

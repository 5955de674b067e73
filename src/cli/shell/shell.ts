import { hasCode } from '../../base/errors.js';
import type { Database } from '../../client/api.js';
import { splitStatements } from '../../sqlite/statements.js';
import { OUTPUT_CLOSED } from '../output/stdout.js';
import { note, printError, warn } from '../report.js';
import { type PrintFlags, printStatement } from '../sql/run.js';
import { stalenessOf } from '../staleness.js';
import { runDotCommand, type ShellState } from './dot-commands.js';
import { INTERRUPTED, type Input, pipedInput, terminalInput } from './input.js';

/** Reads commands until the input ends. From a pipe, the first failure ends it, as it does a script. */
export async function runShell(db: Database, flags: PrintFlags): Promise<void> {
  const isInteractive = process.stdin.isTTY === true;
  const state: ShellState = { db, flags, connection: await db.connection(), hasQuit: false };
  let running: AbortController | undefined;
  const input = isInteractive ? terminalInput(() => running?.abort()) : pipedInput();
  if (isInteractive)
    note(`${db.url} at TXID ${db.status().txid}. End SQL with a semicolon; .help lists the commands.`);
  try {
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
        await mendConnection(state);
      }
    }
  } finally {
    input.close();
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

async function execute(state: ShellState, text: string, signal: AbortSignal): Promise<void> {
  if (isDotCommand(text)) return runDotCommand(state, text, signal);
  for (const sql of splitStatements(text).statements) {
    await printStatement(
      state.connection,
      { sql, options: { rowMode: 'array', signal } },
      state.flags,
      () => {},
    );
  }
  // Below the rows, where it is seen.
  const stale = stalenessOf(state.db);
  if (stale) warn(stale.message);
}

/** A statement that would not stop, or ran out of memory, takes its worker and the connection with it. */
async function mendConnection(state: ShellState): Promise<void> {
  try {
    await state.connection.describe('select 1');
  } catch (error) {
    if (!hasCode(error, 'CLOSED', 'WORKER_FAILED')) return;
    await state.connection.close();
    state.connection = await state.db.connection();
    warn('the connection was lost, and with it any transaction, temp tables and pragmas');
  }
}

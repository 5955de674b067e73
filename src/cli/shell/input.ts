import { type CompleterResult, createInterface } from 'node:readline';
import { readFileLines, readLines } from '../../config/text.js';
import { HISTORY_SIZE, historyLines, loadHistory, saveToHistory } from './history.js';

export const INTERRUPTED = Symbol('interrupted');

/** Where the shell's lines come from. */
export interface Input {
  /** Undefined at the end. */
  read(prompt: string): Promise<string | typeof INTERRUPTED | undefined>;
  /** Notes a whole command, of one line or more. */
  remember(text: string): void;
  close(): void;
}

function inputOf(lines: ReturnType<typeof readLines>, close: () => void): Input {
  return { read: async () => (await lines.next()).value, remember() {}, close };
}

export function pipedInput(): Input {
  return inputOf(readLines(process.stdin, 'stdin'), () => process.stdin.destroy());
}

/** Read as it runs, since a script can be as large as a dump. */
export function fileInput(path: string): Input {
  const lines = readFileLines(path);
  return inputOf(lines, () => void lines.return(undefined));
}

/** `cancel` is called for a Ctrl-C that comes while no line is being asked for. */
export function terminalInput(
  cancel: () => void,
  complete: (line: string) => Promise<CompleterResult>,
): Input {
  const history = loadHistory();
  // With stdout redirected, results go there and the prompt stays on the terminal.
  const output = process.stdout.isTTY ? process.stdout : process.stderr;
  const terminal = createInterface({
    input: process.stdin,
    output,
    history: [...history],
    historySize: HISTORY_SIZE,
    // No key is read until this answers, so it must not queue behind a running statement.
    completer: (line: string, answer: (error: null, result: CompleterResult) => void) =>
      waiting ? void complete(line).then((result) => answer(null, result)) : answer(null, [[], line]),
  });
  const typedAhead: string[] = [];
  let recalled: string[] | undefined;
  let waiting: ((line: string | typeof INTERRUPTED | undefined) => void) | undefined;
  let hasEnded = false;
  const deliver: NonNullable<typeof waiting> = (line) => {
    const resolve = waiting;
    waiting = undefined;
    terminal.setPrompt('');
    resolve?.(line);
  };

  terminal.on('history', (lines) => {
    recalled = lines;
  });
  terminal.on('line', (line) => (waiting ? deliver(line) : typedAhead.push(line)));
  terminal.on('SIGCONT', () => terminal.prompt(true));
  terminal.on('SIGINT', () => {
    typedAhead.length = 0;
    if (!waiting) return cancel();
    // Leaves what was typed on the screen, and empties the line on a fresh row.
    terminal.write(null, { ctrl: true, name: 'e' });
    output.write('^C\n');
    terminal.write(null, { ctrl: true, name: 'u' });
    deliver(INTERRUPTED);
  });
  terminal.on('close', () => {
    hasEnded = true;
    if (waiting) output.write('\n');
    deliver(undefined);
  });

  return {
    async read(prompt) {
      if (typedAhead.length > 0 || hasEnded) return typedAhead.shift();
      terminal.setPrompt(prompt);
      terminal.prompt(true);
      return new Promise((resolve) => {
        waiting = resolve;
      });
    },
    remember(text) {
      const lines = historyLines(text);
      if (lines.length > 1 || lines[0] !== history[0]) {
        saveToHistory(lines);
        history.unshift(...lines.reverse());
      }
      recalled?.splice(0, recalled.length, ...history.slice(0, HISTORY_SIZE));
    },
    close: () => terminal.close(),
  };
}

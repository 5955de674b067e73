import { appendFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { environment } from '../../base/log.js';
import { tokenizeWithComments } from '../../sqlite/lexer.js';

export const HISTORY_SIZE = 1000;
/** Queries can hold private data. */
const PRIVATE = { mode: 0o600 };

function historyPath(): string {
  const state = environment('XDG_STATE_HOME') ?? join(homedir(), '.local', 'state');
  return environment('LITETAP_HISTORY') ?? join(state, 'litetap', 'history');
}

/** The newest first. A shell works without its history, so no failure here is an error. */
export function loadHistory(): string[] {
  let recent: string[] = [];
  try {
    const lines = readFileSync(historyPath(), 'utf8').split('\n').filter(Boolean);
    recent = lines.slice(-HISTORY_SIZE);
    if (lines.length > 2 * HISTORY_SIZE) writeFileSync(historyPath(), `${recent.join('\n')}\n`, PRIVATE);
  } catch {}
  return recent.reverse();
}

/** Appends, so that shells running side by side keep each other's lines. */
export function saveToHistory(lines: readonly string[]): void {
  try {
    mkdirSync(dirname(historyPath()), { recursive: true, mode: 0o700 });
    appendFileSync(historyPath(), `${lines.join('\n')}\n`, PRIVATE);
  } catch {}
}

/** A statement as one line, unless joining would change its meaning: in a quote, or after a `--` comment. */
export function historyLines(text: string): string[] {
  const lines = text.split('\n').filter((line) => line.trim() !== '');
  const isJoinable = (line: string) =>
    ![...tokenizeWithComments(line)].some(({ isUnclosed, kind, text }) =>
      kind === 'comment' ? text.startsWith('--') : isUnclosed,
    );
  return lines.slice(0, -1).every(isJoinable) ? [lines.map((line) => line.trim()).join(' ')] : lines;
}

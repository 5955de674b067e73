import type { Progress } from '../../client/backup-options.js';
import { formatBytes } from '../output/units.js';

/** Quick work shows nothing. */
const QUIET_MS = 500;
const REDRAW_MS = 100;
const CLEAR_LINE = '\r\x1b[K';

/** One line on stderr that says how far long work has come, if that is a terminal. */
export class ProgressLine {
  readonly #isTerminal = process.stderr.isTTY && process.env.TERM !== 'dumb';
  #due = Date.now() + QUIET_MS;
  #isShown = false;

  readonly show = (progress: Progress): void => {
    if (!this.#isTerminal || Date.now() < this.#due) return;
    this.#due = Date.now() + REDRAW_MS;
    this.#isShown = true;
    process.stderr.write(CLEAR_LINE + describe(progress).slice(0, (process.stderr.columns || 80) - 1));
  };

  /** Call before printing anything else. */
  clear(): void {
    if (this.#isShown) process.stderr.write(CLEAR_LINE);
    this.#isShown = false;
  }
}

function describe({ step, unit, done, total }: Progress): string {
  const amount = (count: number) => (unit === 'bytes' ? formatBytes(count) : count.toLocaleString('en-US'));
  const noun = unit === 'bytes' ? '' : ` ${unit}`;
  if (!total) return `${step}: ${amount(done)}${noun}`;
  return `${step}: ${amount(done)} of ${amount(total)}${noun} (${Math.floor((100 * done) / total)}%)`;
}

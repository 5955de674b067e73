import { expect, onTestFinished, test, vi } from 'vitest';
import { ProgressLine } from '../../src/cli/backup/progress.js';

/** What a job writes to stderr if it reports at once, and again after a second. */
function shown(isTTY: boolean): string {
  let text = '';
  vi.useFakeTimers();
  vi.stubEnv('TERM', 'xterm');
  const stderr = { isTTY, columns: 80, write: (more: string) => (text += more) };
  vi.spyOn(process, 'stderr', 'get').mockReturnValue(stderr as unknown as typeof process.stderr);
  onTestFinished(() => void vi.useRealTimers().unstubAllEnvs().restoreAllMocks());
  const line = new ProgressLine();
  line.show({ step: 'searching', unit: 'points', done: 1, total: 4 });
  vi.advanceTimersByTime(1000);
  line.show({ step: 'searching', unit: 'points', done: 2, total: 4 });
  line.clear();
  return text;
}

test('long work shows a line on a terminal, and takes it away', () => {
  expect(shown(true)).toBe('\r\x1b[Ksearching: 2 of 4 points (50%)\r\x1b[K');
});

test('a pipe or a log gets none', () => {
  expect(shown(false)).toBe('');
});

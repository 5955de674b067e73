import { expect, onTestFinished, test, vi } from 'vitest';
import { Pace } from '../../../src/store/connection/pace.js';

test('batches grow while they are quick, and shrink while they are slow', async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const pace = new Pace(16);
  const sizes = [];
  for (const ms of [10, 10, 10, 10, 3000, 3000, 3000, 3000, 3000, 10]) {
    await pace.time(vi.advanceTimersByTimeAsync(ms));
    sizes.push(pace.pieces);
  }
  expect(sizes).toEqual([4, 8, 16, 16, 8, 4, 2, 1, 1, 2]);
});

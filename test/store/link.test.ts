// The link's estimate, on simulated lines and a simulated clock.
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { ReliableStore } from '../../src/store/reliable-store.js';
import { behindLine } from '../support/line.js';
import { MemoryStore } from '../support/memory-store.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

async function connect(line) {
  const memory = new MemoryStore();
  memory.put('file', new Uint8Array(2 ** 20));
  const store = new ReliableStore(behindLine(memory, line));
  const settle = async (work) => (await Promise.all([work, vi.runAllTimersAsync()]))[0];
  const [object] = await settle(store.list(''));
  const read = (count, length) =>
    settle(Promise.all(Array.from({ length: count }, () => store.read(object, { offset: 0, length }))));
  return { store, read };
}

describe.each([false, true])('with replies in order: %s', (inOrder) => {
  test.each([
    [60, 6000],
    [150, 500],
    [20, 60_000],
    [5, 1000],
  ])('%d ms and %d bytes a millisecond are found, and not overestimated', async (latency, bytesPerMs) => {
    const { store, read } = await connect({ latency, bytesPerMs, inOrder });
    for (const count of [1, 8, 8, 8]) {
      await read(count, 256 * 1024);
      await read(1, 100);
    }
    expect(store.link.latency / latency).toBeCloseTo(1, 0);
    expect(store.link.throughput / bytesPerMs).toBeGreaterThan(0.7);
    expect(store.link.throughput / bytesPerMs).toBeLessThan(1.5);
  });

  test('a very slow line that makes progress is never taken for stalled', async () => {
    const { store, read } = await connect({ latency: 60, bytesPerMs: 20, inOrder });
    await read(40, 48 * 1024);
    expect(store.counts).toMatchObject({ reads: 40, errors: 0 });
  });
});

test('small reads leave the cautious guess alone, and a line that slows down is noticed', async () => {
  const line = { latency: 20, bytesPerMs: 100_000 };
  const { store, read } = await connect(line);
  const guess = store.link.throughput;
  await read(1, 4000);
  expect(store.link.throughput).toBe(guess);
  await read(4, 2 ** 20);
  expect(store.link.throughput).toBeGreaterThan(70_000);
  line.bytesPerMs = 2000;
  await read(4, 2 ** 20);
  expect(store.link.throughput).toBeLessThan(3000);
});

test('a store that becomes slow to answer is not taken for a narrow line', async () => {
  const line = { latency: 2, bytesPerMs: 100_000 };
  const { store, read } = await connect(line);
  await read(4, 2 ** 20);
  line.latency = 300;
  for (let round = 0; round < 20; round++)
    await read(Math.ceil((2 * store.link.bytesPerTrip) / 2 ** 16), 2 ** 16);
  expect(store.link.bytesPerTrip).toBeGreaterThan(2 ** 20);
});

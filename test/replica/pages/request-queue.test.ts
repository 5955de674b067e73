import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { RequestQueue } from '../../../src/replica/pages/request-queue.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** A request whose attempts the test answers. */
function add(queue: RequestQueue, { length = 100, isAbandoned = () => false } = {}) {
  const attempts: { signal: AbortSignal; answer(bytes: Uint8Array): void }[] = [];
  const ticket = queue.add({
    length,
    isAbandoned,
    signal: new AbortController().signal,
    fetch: (signal) => new Promise((answer) => attempts.push({ signal, answer })),
  });
  return { ...ticket, attempts };
}

/** A queue that has seen a request take 20 ms. */
async function practisedQueue(): Promise<RequestQueue> {
  const queue = new RequestQueue();
  const first = add(queue);
  await vi.advanceTimersByTimeAsync(20);
  first.attempts[0]?.answer(new Uint8Array());
  await first.result;
  return queue;
}

test('read-ahead is bounded by requests and by bytes, and goes on in order', async () => {
  for (const [length, most] of [
    [100, 128],
    [2 ** 20, 24],
  ] as const) {
    const queue = new RequestQueue();
    const requests = Array.from({ length: 200 }, () => add(queue, { length }));
    const firstWaiting = () => requests.findIndex(({ attempts }) => attempts.length === 0);
    expect(firstWaiting()).toBe(most);
    requests[3]?.attempts[0]?.answer(new Uint8Array());
    await requests[3]?.result;
    expect(firstWaiting()).toBe(most + 1);
  }
});

test('a read that someone waits for jumps the queue, once', () => {
  const queue = new RequestQueue();
  const requests = Array.from({ length: 200 }, () => add(queue));
  requests[199]?.hurry();
  requests[199]?.hurry();
  expect([requests[198]?.attempts.length, requests[199]?.attempts.length]).toEqual([0, 1]);
});

test('a request that nobody wants any more is never sent', async () => {
  const queue = new RequestQueue();
  const running = add(queue, { length: 2 ** 30 });
  const abandoned = add(queue, { isAbandoned: () => true });
  running.attempts[0]?.answer(new Uint8Array());
  expect([await abandoned.result, abandoned.attempts]).toEqual([undefined, []]);
});

test.each([0, 1])(
  'a slow read that someone waits for is sent twice, and attempt %d may win',
  async (winner) => {
    const slow = add(await practisedQueue());
    slow.hurry();
    await vi.advanceTimersByTimeAsync(90);
    expect(slow.attempts).toHaveLength(1);
    await vi.advanceTimersByTimeAsync(10_000);
    expect(slow.attempts).toHaveLength(2);
    slow.attempts[winner]?.answer(Uint8Array.of(7));
    expect(await slow.result).toEqual(Uint8Array.of(7));
    await vi.advanceTimersByTimeAsync(0);
    expect(slow.attempts[1 - winner]?.signal.aborted).toBe(true);
  },
);

test('neither a guess nor a large read that is on time is sent twice', async () => {
  const queue = await practisedQueue();
  const [guess, large] = [add(queue), add(queue, { length: 10_000_000 })];
  large.hurry();
  await vi.advanceTimersByTimeAsync(1000);
  expect([guess.attempts.length, large.attempts.length]).toEqual([1, 1]);
});

test('when the whole store is slow, few reads are sent twice', async () => {
  const queue = await practisedQueue();
  const requests = Array.from({ length: 50 }, () => add(queue));
  for (const request of requests) request.hurry();
  await vi.advanceTimersByTimeAsync(10_000);
  expect(requests.filter(({ attempts }) => attempts.length > 1)).toHaveLength(2);
});

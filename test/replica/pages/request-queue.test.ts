import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { RequestQueue } from '../../../src/replica/pages/request-queue.js';
import { Link } from '../../../src/store/link.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

/** A request whose attempts the test answers. */
function add(
  queue: RequestQueue,
  { length = 100, isAbandoned = () => false, link = new Link(20, 1e6) } = {},
) {
  const attempts: { signal: AbortSignal; answer(bytes: Uint8Array): void }[] = [];
  const ticket = queue.add({
    length,
    isAbandoned,
    link,
    fetch: (signal) => new Promise((answer) => attempts.push({ signal, answer })),
  });
  return { ...ticket, attempts };
}

test('read-ahead is bounded by requests and by bytes, and goes on in order', async () => {
  for (const [length, most] of [
    [100, 128],
    [2 ** 20, 16],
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
    const slow = add(new RequestQueue());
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
  const queue = new RequestQueue();
  const [guess, large] = [add(queue), add(queue, { length: 10_000_000, link: new Link(20, 5000) })];
  large.hurry();
  await vi.advanceTimersByTimeAsync(1000);
  expect([guess.attempts.length, large.attempts.length]).toEqual([1, 1]);
});

test('when the whole store is slow, few reads are sent twice', async () => {
  const queue = new RequestQueue();
  const requests = Array.from({ length: 50 }, () => add(queue));
  for (const request of requests) request.hurry();
  await vi.advanceTimersByTimeAsync(10_000);
  expect(requests.filter(({ attempts }) => attempts.length > 1)).toHaveLength(2);
});

test('on a slow line only two round trips of guesses are ahead of a read that someone waits for', () => {
  const [queue, link] = [new RequestQueue(), new Link(60, 6000)];
  const guesses = Array.from({ length: 100 }, () => add(queue, { length: 100_000, link }));
  expect(guesses.filter(({ attempts }) => attempts.length > 0)).toHaveLength(8);
});

test('a read is not sent twice while those before it make progress', async () => {
  const [queue, link] = [new RequestQueue(), new Link(20, 100)];
  const earlier = link.begin();
  const waiting = add(queue, { link });
  waiting.hurry();
  for (let chunk = 0; chunk < 100; chunk++) {
    await vi.advanceTimersByTimeAsync(50);
    link.heard(earlier, 5000);
  }
  expect(waiting.attempts).toHaveLength(1);
  await vi.advanceTimersByTimeAsync(200);
  expect(waiting.attempts).toHaveLength(2);
});

test('a cancelled request is aborted: a long one at once, and a short one if it does not end soon', async () => {
  const queue = new RequestQueue();
  const [short, long, queued] = [100, 2 ** 30, 100].map((length) => add(queue, { length }));
  for (const request of [queued, short, long]) request.cancel();
  const aborted = () => [short, long].map(({ attempts }) => attempts[0].signal.aborted);
  expect([aborted(), await long.result, await queued.result]).toEqual([[false, true], undefined, undefined]);
  await vi.advanceTimersByTimeAsync(100);
  expect([aborted(), queued.attempts]).toEqual([[true, true], []]);
});

import { MessageChannel } from 'node:worker_threads';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createChannelMemory, EagerPort } from '../../../src/platform/node/eager-port.js';

vi.mock('node:os', () => ({ availableParallelism: () => 2 }));

/** What one end hears of `messages`, which the other sends while it watches, and how many took the port. */
async function sendWhileWatched(messages: unknown[]) {
  const { port1, port2 } = new MessageChannel();
  onTestFinished(() => port1.close());
  const memory = createChannelMemory();
  const heard: unknown[] = [];
  const sender = new EagerPort<unknown, unknown>(port1, memory, 0, () => undefined);
  let looks = 0;
  // The clock stands still, and its second reading after the question is from inside the watch.
  const now = () => {
    if (++looks === 2) for (const message of messages) sender.post(message, false);
    return 0;
  };
  const watcher: EagerPort<unknown, unknown> = new EagerPort(port2, memory, 1, (message) => {
    if (message !== 'start') return void heard.push(message);
    const clock = vi.spyOn(performance, 'now').mockImplementation(now);
    onTestFinished(() => clock.mockRestore());
    watcher.post('question', true);
  });
  const began = vi.spyOn(performance, 'now').mockReturnValue(0);
  sender.post('start', false);
  const posted = vi.spyOn(port1, 'postMessage');
  await vi.waitUntil(() => heard.length === messages.length, 60_000);
  began.mockRestore();
  return { heard, throughPort: posted.mock.calls.length };
}

test.each([
  [0, { values: [1, 2 ** 53, 0.1, null, 'é\0\ud800😀'], flag: true }],
  [0, JSON.parse('{"__proto__": 1}')],
  [1, { values: [-0] }],
  [1, { values: [Number.POSITIVE_INFINITY] }],
  [1, { values: [1n] }],
  [1, { values: [Uint8Array.of(1)] }],
  [1, { values: Array(8).fill('€'.repeat(2000)) }],
])('a message arrives as it was sent, whichever way it goes (%#)', async (throughPort, message) => {
  expect(await sendWhileWatched([message])).toEqual({ heard: [message], throughPort });
});

test.each([[['small', 'second']], [[1n, 'second']]])('messages stay in order (%#)', async (messages) => {
  expect((await sendWhileWatched(messages)).heard).toEqual(messages);
});

import { expect, onTestFinished, test, vi } from 'vitest';
import { onAbort } from '../../src/base/async.js';
import { LATEST } from '../../src/base/point.js';
import { Replica } from '../../src/replica/replica.js';
import { failure, TaggedReplica } from '../support/reader.js';

vi.mock('../../src/base/async.js', { spy: true });

test('a wait that times out leaves nothing behind', async () => {
  const replica = new Replica((await TaggedReplica.create(4)).store);
  onTestFinished(() => replica.close());
  await replica.open(LATEST);
  const listening = vi.mocked(onAbort).mock;
  const first = listening.calls.length;
  await failure(replica.reach(9n, AbortSignal.timeout(1)));
  const stops = listening.results.filter(
    (_, at) => at >= first && listening.calls[at]?.[0] === replica.closed,
  );
  // Stopping again says whether the listener was still there.
  expect(stops.map(({ value: stop }) => stop())).toEqual([false]);
});

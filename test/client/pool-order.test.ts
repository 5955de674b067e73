// Which waiting statement gets a worker next. The worker here runs nothing.
import { expect, onTestFinished, test } from 'vitest';
import { Pool } from '../../src/client/pool/pool.js';

function startPool() {
  let report = (_) => {};
  const port = {
    memory: { control: new Int32Array(new SharedArrayBuffer(256)) },
    post() {},
    reply() {},
    setBusy() {},
    async terminate() {},
  };
  const startWorker = (_, events) => {
    report = events.report;
    return port;
  };
  const pool = new Pool({ takesVisitors: true, startWorker }, { workers: 1, queuedQueries: 100 });
  onTestFinished(() => pool.close());
  pool.warmUp();
  report({ type: 'ready' });
  const served = [];
  const ask = (name) => {
    const claim = { thread: undefined, mayVisit: true, isResumed: name.startsWith('resumed') };
    pool.acquire(claim).then(
      () => served.push(name),
      () => {},
    );
  };
  return { pool, thread: pool.tryAcquire(), report, ask, served };
}

test.each([
  [0, ['resumed 1', 'new 1', 'resumed 2', 'new 2', 'new 3']],
  [1, ['new 3', 'resumed 1', 'new 2', 'new 1', 'resumed 2']],
])('with %i statements paused, the order is %j', async (paused, order) => {
  const { pool, thread, ask, served } = startPool();
  pool.paused = paused;
  for (const name of ['resumed 1', 'new 1', 'resumed 2', 'new 2', 'new 3']) ask(name);
  for (const _ of order) pool.release(thread);
  await expect.poll(() => served).toEqual(order);
});

test('a cold statement that computes is visited only by a new one, which runs no pass', async () => {
  const { pool, thread, report, ask, served } = startPool();
  const host = { isCold: true, answer: () => new Promise(() => {}) };
  thread.request({ type: 'run', id: 1 }, host).catch(() => {});
  ask('resumed');
  ask('new');
  await expect.poll(() => served).toEqual(['new']);

  const visitor = { type: 'run', id: 2 };
  const visit = thread.request(visitor, host);
  expect(visitor.skipsPass).toBe(true);
  report({ type: 'yield' });
  report({ type: 'outcome' });
  await visit;
  pool.release(thread);
  await Promise.resolve();
  expect(served).toEqual(['new']);

  report({ type: 'page' });
  await expect.poll(() => served).toEqual(['new', 'resumed']);
});

import { expect, onTestFinished, test } from 'vitest';
import { changes, diffSummary, history, open, planRestore, verify } from '../../src/index.js';
import { all, positionAt, recorder, replicaOf } from '../service/support.js';
import { failure } from '../support/reader.js';

/** Retention has left a snapshot at TXID 2, and what follows it. */
async function retained() {
  const replica = await replicaOf([
    'create table t (x)',
    ...[2, 3, 4].map((x) => `insert into t values (${x})`),
  ]);
  replica.snapshot(2);
  replica.remove(0, 1, 2);
  return { store: replica.store, first: positionAt(replica, 2) };
}

test('`earliest` is the first point that can be read, wherever a point is taken', async () => {
  const { store, first } = await retained();
  const db = await open(store, { at: ' Earliest', workers: 1 });
  onTestFinished(() => db.close());
  expect(await db.query('select x from t')).toMatchObject({ ...first, rows: [{ x: 2 }] });
  expect(await diffSummary(store, { from: 'earliest' })).toMatchObject({
    from: first,
    tables: [{ inserts: 2 }],
  });
  expect(await planRestore(store, { at: 'earliest' })).toMatchObject(first);
  expect(await verify(store, { at: 'earliest', quick: true, all: true })).toMatchObject({
    status: 'sound',
    point: first,
  });
  expect(await all(history(store, { since: 'earliest', until: 'earliest' }))).toMatchObject([first]);
  expect((await failure(verify(store, { since: 'earliest' }))).code).toBe('INVALID_ARGUMENT');
});

test('from a time before it, history starts there with a warning, and a diff or a feed is refused', async () => {
  const { store, first } = await retained();
  const { logger, warnings } = recorder();
  expect((await all(history(store, { since: '2020-01-01', logger })))[0]).toMatchObject(first);
  expect(warnings).toEqual([expect.stringContaining(`starts at its earliest point, ${first.time}`)]);
  for (const refused of [
    () => diffSummary(store, { from: '2020-01-01' }),
    () => changes(store, { from: '2020-01-01' }).next(),
  ])
    expect((await failure(refused())).message).toContain(`${first.time}, which "earliest" also names`);
});

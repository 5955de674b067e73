import { join } from 'node:path';
import { expect, test } from 'vitest';
import { diff, history, restore } from '../../src/index.js';
import { scratchFolder } from '../cli/support.js';
import { oldFixture } from '../formats/v03/support.js';
import { failure } from '../support/reader.js';
import { all, recorder, replicaOf, sha256Of, txid } from './support.js';

test('a restore of a Litestream 0.3 replica has a time and no TXID', async () => {
  const { store, latest } = oldFixture('plain');
  const path = join(await scratchFolder(), 'app.db');
  expect(await restore(store, path, { logger: recorder().logger })).toMatchObject({
    restored: true,
    txid: null,
  });
  expect(await sha256Of(path)).toBe(latest.sha256);
});

test('history and diff refuse a replica unless Litestream 0.5 wrote to it last', async () => {
  const { store, latest } = oldFixture('plain');
  expect((await failure(all(history(store)))).code).toBe('UNSUPPORTED');
  const replica = await replicaOf(['create table t (x)'], { store, startTime: Date.UTC(2001, 0) });
  expect((await failure(all(diff(store, { from: txid(1) })))).code).toBe('UNSUPPORTED');
  await replica.commit('insert into t values (1)', { time: latest.time + 3_600_000 });
  expect(await all(diff(store, { from: txid(1) }))).toMatchObject([{ type: 'insert' }]);
});

// Replicas written by the real Litestream, against what `litestream restore` and native SQLite gave.
import { describe, expect, test } from 'vitest';
import type { Database } from '../../src/client/api.js';
import { FIXTURES, fixture } from '../support/fixtures.mjs';
import { MemoryStore } from '../support/memory-store.js';
import { failure, openReader } from '../support/reader.js';

describe.each(FIXTURES)('%s', (name) => {
  const { url, path, pageSize, queries, files, states, latest } = fixture(name);

  async function expectState(db: Database, { txid, pageCount, results }: typeof latest) {
    expect(db.status()).toMatchObject({ txid, pageSize, pageCount });
    for (const [query, sql] of Object.entries(queries))
      expect(await db.all(sql), query).toEqual(results[query]);
  }

  test('reads right at every TXID and time', async () => {
    const db = await openReader(url);
    await expectState(db, latest);
    for (const state of states) {
      await expectState(await db.at(`txid:${state.txid}`), state);
      await expectState(await db.at(state.time), state);
    }
  });

  test('reads right while following its files as they were written', async () => {
    const source = await MemoryStore.fromFolder(path);
    const store = new MemoryStore();
    let db: Database | undefined;
    for (const state of states) {
      for (const { key, maxTxid } of files) if (maxTxid === state.txid) store.put(key, source.get(key));
      db ??= await openReader(store);
      await db.refresh();
      await expectState(db, state);
    }
  });

  test('reads right from compacted files alone', async () => {
    const store = await MemoryStore.fromFolder(path);
    for (const { key, level } of files) if (level === 0 || level === 9) store.delete(key);
    const last = files.findLast((file) => file.level === 1);
    await expectState(
      await openReader(store),
      states.find((state) => state.txid === last?.maxTxid) ?? latest,
    );
  });
});

test('FTS4 and R*Tree tables that native SQLite wrote can be read', async () => {
  const db = await openReader(fixture('features').url);
  expect(await db.all('select * from old_articles')).toEqual([{ body: 'An index from before FTS5' }]);
  expect(await db.all('select id, max_y from places where min_x > 5')).toEqual([{ id: 2, max_y: 30 }]);
  const error = await failure(db.all("select * from old_articles where body match 'index'"));
  expect(error.code).toBe('UNSUPPORTED');
  expect(error.message).toMatch(/fts4/i);
});

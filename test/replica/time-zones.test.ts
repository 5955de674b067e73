import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { diff, history, openDirectory, restore, verify } from '../../src/index.js';
import { all } from '../service/support.js';
import { failure, MANUAL, openReader, scalar, TaggedReplica } from '../support/reader.js';
import { hexTxid } from '../support/replica-builder.js';
import { outputPath } from './support.js';

// TXID 2 dates from 2025-01-01T00:00:01Z.
const TOKYO = { timeZone: 'Asia/Tokyo' };
const AT_2 = '2025-01-01 09:00:01';

async function threeTransactions(prefix?: string) {
  const replica = await TaggedReplica.create(100, { prefix });
  await replica.advanceTo(3);
  return replica.store;
}

function listeningLogger() {
  return { debug() {}, info() {}, error() {}, warn: vi.fn() };
}

describe('timeZone', () => {
  test('applies to open, at and the pragma, and at() can name another', async () => {
    const db = await openReader(await threeTransactions(), { ...TOKYO, at: AT_2 });
    expect(db.status().txid).toBe(hexTxid(2));
    expect((await db.at(AT_2)).status().txid).toBe(hexTxid(2));
    expect((await db.at('2025-01-01 01:00', { timeZone: 'Europe/Berlin' })).status().txid).toBe(hexTxid(1));

    const connection = await (await db.at('latest')).connection();
    await connection.all(`pragma litestream_time = '${AT_2}'`);
    expect(await scalar(connection, 'pragma litestream_txid')).toBe(hexTxid(2));
  });

  test('applies to a directory', async () => {
    const directory = await openDirectory(await threeTransactions('a.db/'), {
      ...MANUAL,
      ...TOKYO,
      at: AT_2,
    });
    onTestFinished(() => directory.close());
    const db = await directory.open('a.db');
    expect(db.status().txid).toBe(hexTxid(2));
    expect((await db.at('2025-01-01 09:00')).status().txid).toBe(hexTxid(1));
  });

  test('applies to the backup functions', async () => {
    const store = await threeTransactions();
    expect((await verify(store, { ...TOKYO, at: AT_2, quick: true })).point?.txid).toBe(hexTxid(2));
    expect(await restore(store, await outputPath(), { ...TOKYO, at: AT_2 })).toMatchObject({
      txid: hexTxid(2),
    });
    const points = await all(history(store, { ...TOKYO, since: AT_2, until: AT_2 }));
    expect(points.map(({ txid }) => txid)).toEqual([hexTxid(2)]);
    expect(await all(diff(store, { ...TOKYO, from: AT_2 }))).toHaveLength(40);
  });

  test('must be a zone', async () => {
    const error = await failure(openReader(await threeTransactions(), { timeZone: 'Mars/Olympus' }));
    expect(error).toMatchObject({
      code: 'INVALID_ARGUMENT',
      message: expect.stringContaining('Mars/Olympus'),
    });
  });
});

describe('a time still to come', () => {
  const at = '2999-01-01 12:00';
  const WARNING = /^2999-01-01T12:00:00\S* is in the future \(it is now 20\S+\).* read as UTC$/;

  test('gives the newest state, with a warning in the status and once in the log', async () => {
    const logger = listeningLogger();
    const db = await openReader(await threeTransactions(), { at, logger });
    expect(db.status()).toMatchObject({ txid: hexTxid(3), warning: expect.stringMatching(WARNING) });
    expect(logger.warn.mock.calls).toEqual([[db.status().warning, {}]]);

    expect((await db.at('2025-01-02')).status()).not.toHaveProperty('warning');
    const now = await db.at('latest');
    await now.all(`pragma litestream_time = '${at}'`);
    expect(now.status().warning).toMatch(WARNING);
    expect(logger.warn).toHaveBeenCalledTimes(2);
  });

  test('is logged by each backup function', async () => {
    const [store, logger] = [await threeTransactions(), listeningLogger()];
    await verify(store, { at, logger, quick: true });
    await restore(store, await outputPath(), { at, logger });
    await all(history(store, { until: at, logger }));
    await all(diff(store, { from: at, logger }));
    expect(logger.warn.mock.calls).toEqual(Array(4).fill([expect.stringMatching(WARNING), {}]));
  });
});

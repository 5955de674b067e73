// Damaged, unusual and misplaced files.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { hasCode } from '../../src/base/errors.js';
import { fixture } from '../support/fixtures.mjs';
import { MemoryStore } from '../support/memory-store.js';
import { seed } from '../support/mutations.js';
import {
  failure,
  insertRows,
  openReader,
  scalar,
  settle,
  stateOf,
  TaggedReplica,
} from '../support/reader.js';
import { hexTxid, ReplicaBuilder } from '../support/replica-builder.js';

const edit = (change: (bytes: Buffer) => unknown) => (bytes: Buffer) => {
  change(bytes);
  return bytes;
};

describe.each([1, 2])('when the file of TXID %d', (txid) => {
  test.each<[string, (bytes: Buffer) => Uint8Array]>([
    ['has 0 bytes', (bytes) => bytes.subarray(0, 0)],
    ['has 10 bytes', (bytes) => bytes.subarray(0, 10)],
    ['has 100 bytes', (bytes) => bytes.subarray(0, 100)],
    ['is cut inside its index', (bytes) => bytes.subarray(0, -30)],
    [
      'has an index longer than itself',
      edit((bytes) => bytes.writeBigUInt64BE(2n ** 40n, bytes.length - 24)),
    ],
    ['is an HTML page', () => Buffer.from(`<!doctype html><title>Sign in</title>${'<p>…</p>'.repeat(99)}`)],
    ['has an absurd page count', edit((bytes) => bytes.writeUInt32BE(2 ** 32 - 1, 12))],
    ['has an absurd block size', edit((bytes) => bytes.writeUInt32BE(2 ** 32 - 1, 106))],
    ['holds other TXIDs than its name says', edit((bytes) => bytes.writeBigUInt64BE(7n, 24))],
  ])('%s, the error names it', async (_, damage) => {
    const replica = await TaggedReplica.create(40);
    await replica.advanceTo(3);
    const key = replica.key(0, txid);
    replica.store.put(key, damage(replica.store.get(key)));
    const error = await failure(async () => stateOf(await openReader(replica.store)));
    expect(['REPLICA_CORRUPT', 'LIMIT_EXCEEDED']).toContain(error.code);
    expect(error.message).toContain(key);
  });
});

test('a damaged file is passed over when other files hold the same transactions', async () => {
  const replica = await TaggedReplica.create();
  await replica.advanceTo(3);
  const key = replica.snapshot();
  replica.store.put(key, replica.store.get(key).subarray(0, 5000));
  expect(await stateOf(await openReader(replica.store))).toEqual(replica.at(3));
});

test('a replica without a base is an error that says so', async () => {
  const replica = await TaggedReplica.create();
  await replica.advanceTo(2);
  replica.remove(0, 1);
  const error = await failure(openReader(replica.store));
  expect(error).toMatchObject({ code: 'REPLICA_GAP', message: expect.stringContaining('no base') });
});

test('an empty replica fails at once, or is waited for', async () => {
  const store = new MemoryStore();
  const logger = { debug() {}, info() {}, warn: vi.fn(), error() {} };
  expect(await failure(openReader(store))).toMatchObject({ code: 'REPLICA_EMPTY' });
  expect(await failure(openReader(store, { wait: 50, pollInterval: 10, logger }))).toMatchObject({
    code: 'REPLICA_EMPTY',
  });
  store.takeCost();
  const opening = openReader(store, { wait: 50_000, pollInterval: 10, logger });
  await expect.poll(() => store.requests.length, { timeout: 30_000 }).toBeGreaterThan(8);
  const replica = await TaggedReplica.create(40, { store });
  expect(await stateOf(await opening)).toEqual(replica.at(1));
  expect(String(logger.warn.mock.lastCall)).toContain('waiting for the first snapshot');
});

test('a page that no file holds is an error that names it, once it is read', async () => {
  const source = new ReplicaBuilder();
  await source.commit(insertRows(1, 20, 'v1'));
  await source.commit(insertRows(21, 48, 'v2'));
  const { commit, pages } = source.changes(2);
  expect(commit).toBe(14);
  const replica = new ReplicaBuilder();
  replica.commitPages(source.changes(1));
  replica.commitPages({ commit, pages: new Map([...pages].filter(([number]) => number !== 12)) });

  const db = await openReader(replica.store);
  expect(await scalar(db, 'select tag from t where id = 48')).toBe('v2');
  const error = await failure(stateOf(db));
  expect(error).toMatchObject({ code: 'REPLICA_CORRUPT', message: expect.stringContaining('page 12 ') });
});

test('a file of another page size in the middle of a history is not applied', async () => {
  const replica = await TaggedReplica.create();
  const db = await openReader(replica.store);
  const other = await TaggedReplica.create(400, { pageSize: 1024 });
  await other.advanceTo(2);
  replica.store.put(replica.key(0, 2), other.encode(2));
  expect(await settle(db)).toMatchObject({ state: 'stalled', txid: hexTxid(1) });
  expect(await stateOf(db)).toEqual(replica.at(1));
});

describe('valid LTX around a broken B-tree', () => {
  const ROOT = 2;
  const RIGHT_CHILD = 8;

  async function brokenReplicas() {
    const source = new ReplicaBuilder({ pageSize: 512 });
    await source.commit(`${insertRows(1, 300, 'v1')}; create index t_tag on t (tag, id)`);
    const { commit, pages } = source.changes(1);
    const replica = new ReplicaBuilder({ pageSize: 512 });
    /** Commits the intact database with one page damaged. */
    const damage = (number: number, change: (page: Buffer) => unknown) => {
      const page = edit(change)(Buffer.from(pages.get(number) ?? []));
      replica.commitPages({ commit, pages: new Map([...pages, [number, page]]) });
    };
    return { replica, damage, pages };
  }

  test.each<[string, (page: Buffer) => unknown]>([
    ['is its own child', (page) => page.writeUInt32BE(ROOT, RIGHT_CHILD)],
    ['has a child past the end', (page) => page.writeUInt32BE(2 ** 31, RIGHT_CHILD)],
    ['has child 0', (page) => page.writeUInt32BE(0, RIGHT_CHILD)],
    ['has 65,535 cells', (page) => page.writeUInt16BE(65535, 3)],
    ['is of no known type', (page) => page.fill(0xff)],
  ])("gives SQLite's error when a root page %s", async (_, change) => {
    const { replica, damage } = await brokenReplicas();
    damage(ROOT, change);
    const db = await openReader(replica.store);
    const error = await failure(db.all('select sum(length(pad)) from t'));
    expect(error.code).toBe('DATABASE_CORRUPT');
    expect(await scalar(db, 'select count(*) from sqlite_schema')).toBe(2);
  });

  test('never crashes or hangs, wherever the damage is', async () => {
    const { replica, damage, pages } = await brokenReplicas();
    damage(ROOT, () => {});
    const db = await openReader(replica.store, { cacheSize: 16384, timeout: 30_000 });
    const interior = [...pages].flatMap(([number, page]) => (page[0] === 2 || page[0] === 5 ? [number] : []));
    const numbers = fc.oneof(fc.constantFrom(...interior), fc.integer({ min: 2, max: pages.size }));
    const offsets = fc.oneof(fc.nat(20), fc.nat(500));
    const noise = fc.uint8Array({ minLength: 1, maxLength: 12 });
    const property = fc.asyncProperty(numbers, offsets, noise, async (number, offset, bytes) => {
      damage(number, (page) => page.set(bytes, offset));
      await db.refresh();
      for (const order of ['id', 'id desc', 'tag, id']) {
        await db.all(`select length(hex(pad)) from t order by ${order}`).catch((error) => {
          if (!hasCode(error, 'DATABASE_CORRUPT', 'SQL_ERROR', 'LIMIT_EXCEEDED')) throw error;
        });
      }
    });
    await fc.assert(property, { seed, numRuns: 25, endOnFailure: true });
  });
});

test('files that track database checksums are read like any other', async () => {
  const replica = await TaggedReplica.create(100, { checksums: true });
  const db = await openReader(replica.store);
  await replica.advanceTo(3);
  await db.refresh();
  expect(await stateOf(db)).toEqual(replica.at(3));
});

describe('the shop', () => {
  const { path, queries, latest } = fixture('shop');
  const expectShop = async (store: MemoryStore | string) =>
    expect(await (await openReader(store)).query(queries.counts)).toMatchObject({
      txid: latest.txid,
      rows: latest.results.counts,
    });

  async function inFolder(store: MemoryStore): Promise<string> {
    const dir = await mkdtemp(join(tmpdir(), 'litetap-'));
    onTestFinished(() => rm(dir, { recursive: true }));
    await store.writeTo(dir);
    return pathToFileURL(dir).href;
  }

  test.each(['ltx/', '000', '/000'])('is found under keys that start with %s', async (layout) => {
    const source = await MemoryStore.fromFolder(path);
    const store = new MemoryStore();
    for (const key of source.keys()) store.put(key.replace('ltx/', layout), source.get(key));
    await expectShop(store);
    await expectShop(await inFolder(store));
  });

  test('is read in spite of stray objects', async () => {
    const store = await MemoryStore.fromFolder(path);
    const next = `${hexTxid(8)}-${hexTxid(8)}.ltx`;
    const strays = [`ltx/0/${next}.tmp`, `ltx/0/._${next}`, `ltx/0/old/${next}`, `ltx/trash/${next}`, next];
    for (const key of [...strays, '.DS_Store', 'ltx/.DS_Store', 'ltx/0/.DS_Store'])
      store.put(key, Buffer.from('?'));
    await expectShop(await inFolder(store));
    for (const marker of ['ltx/', 'ltx/0/', '0000/', 'ltx/0_$folder$']) store.put(marker, new Uint8Array());
    await expectShop(store);
  });
});

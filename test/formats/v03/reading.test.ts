import { readdir, stat, truncate, utimes, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { generateX25519Identity } from 'age-encryption';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { LATEST } from '../../../src/base/point.js';
import { LocalFile } from '../../../src/formats/local-file.js';
import { verify } from '../../../src/service/index.js';
import { fixture } from '../../support/fixtures.mjs';
import { MemoryStore } from '../../support/memory-store.js';
import { failure, scalar } from '../../support/reader.js';
import { sha256 } from './primary.mjs';
import {
  at,
  bytesOf,
  fillsOf,
  iso,
  oldFixture,
  openOld,
  quietLogger,
  replicaOf,
  scratchFolder,
  Writer,
} from './support.js';

afterEach(() => void vi.unstubAllEnvs());

describe.each(['plain', 'encrypted'] as const)('the %s replica', (name) => {
  const { store, states, query, identity, latest, onDisk } = oldFixture(name);
  const options = { ageIdentities: identity ? [identity] : undefined };

  test('rebuilds every state byte for byte', async () => {
    const replica = await replicaOf(store, options);
    for (const state of states) {
      expect(sha256(await bytesOf(await replica.viewAt(at(state.time))))).toBe(state.sha256);
    }
    expect(sha256(await bytesOf(await replica.viewAt(LATEST)))).toBe(latest.sha256);
  });

  test('answers queries from a folder, now and in the past', async () => {
    const db = await openOld(await onDisk(), options);
    expect(await db.all(query)).toEqual(latest.rows);
    expect(await scalar(db, 'pragma integrity_check')).toBe('ok');
    for (const { time, rows } of states) {
      expect(await (await db.at(iso(time + 1))).query(query)).toMatchObject({ rows, time: iso(time) });
    }
  });
});

describe('a 0.3 replica', () => {
  test('says once that it is rebuilt and where, and leaves no file there', async () => {
    const folder = await scratchFolder();
    vi.stubEnv('TMPDIR', folder);
    const { store, states } = oldFixture('plain');
    const logger = quietLogger();
    const db = await openOld(store, { logger });
    await db.at(new Date(states[0]?.time ?? 0));
    expect(logger.warn.mock.calls).toEqual([
      [expect.stringMatching(`0\\.3 .* rebuilding .* in ${folder}$`), {}],
    ]);
    expect(await readdir(folder)).toEqual([]);
    expect(db.status()).toMatchObject({ state: 'stalled', lastError: { code: 'UNSUPPORTED' } });
  });

  test('frees the disk when it is closed', async () => {
    const created = vi.spyOn(LocalFile, 'unnamed');
    onTestFinished(() => created.mockRestore());
    const { store, states } = oldFixture('plain');
    const db = await openOld(store);
    await db.at(new Date(states[0]?.time ?? 0));
    await verify(store, { logger: quietLogger() });
    await db.close();
    expect(created.mock.settledResults.map(({ value }) => value.handle.fd)).toEqual([-1, -1, -1]);
  });

  test('is never silently stale: its lag grows whatever is done, and past maxLag only the past answers', async () => {
    const { store, query, latest } = oldFixture('plain');
    const db = await openOld(store, { maxLag: 600_000 });
    expect(await db.all(query)).toEqual(latest.rows);
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 700_000 });
    onTestFinished(() => void vi.useRealTimers());
    await (await db.at('latest')).close();
    expect((await db.refresh()).lag).toBeGreaterThanOrEqual(700);
    const stale = { code: 'STALE', message: expect.stringContaining('not followed') };
    expect(await failure(db.all(query))).toMatchObject(stale);
    expect(await failure(db.live(query).next())).toMatchObject(stale);
    expect(await (await db.at(new Date(latest.time))).all(query)).toEqual(latest.rows);
  });

  test('has TXIDs that grow within a generation, but cannot be opened by one', async () => {
    const { store, states } = oldFixture('plain');
    const db = await openOld(store);
    const txids = [];
    for (const { time } of states.slice(0, 6)) txids.push((await db.at(new Date(time))).status().txid);
    expect([...new Set(txids)].sort()).toEqual(txids);
    expect(await failure(db.at(`txid:${txids[0]}`))).toMatchObject({
      code: 'UNSUPPORTED',
      message: expect.stringContaining('choose a time'),
    });
  });

  test('travels by pragma', async () => {
    const { store, states, query, latest } = oldFixture('plain');
    const connection = await (await openOld(store)).connection();
    await connection.all(`pragma litestream_time = '${iso(states[1]?.time ?? 0)}'`);
    expect(await connection.all(query)).toEqual(states[1]?.rows);
    await connection.all("pragma litestream_time = 'latest'");
    expect(await connection.all(query)).toEqual(latest.rows);
  });

  test('is read through cut replies and resets, many files at once', async () => {
    const { store, latest } = oldFixture('plain');
    let count = 0;
    store.intercept = ({ operation }) =>
      operation === 'read' && ++count <= 8 ? (count % 2 ? 'cut' : 'reset') : undefined;
    const replica = await replicaOf(store, { retry: { backoff: 1 } });
    expect(sha256(await bytesOf(await replica.viewAt(LATEST)))).toBe(latest.sha256);
    expect(store.peakConcurrency).toBeGreaterThan(4);
  });

  test('stops downloading when opening is cancelled', async () => {
    const { store } = oldFixture('plain');
    const controller = new AbortController();
    store.intercept = ({ operation }) => {
      if (operation === 'list') return undefined;
      controller.abort();
      return 'stall';
    };
    expect((await failure(openOld(store, { signal: controller.signal }))).code).toBe('ABORTED');
  });

  test('names the folder when it cannot be written to', async () => {
    vi.stubEnv('TMPDIR', join(await scratchFolder(), 'absent'));
    const error = await failure((await replicaOf(oldFixture('plain').store)).viewAt(LATEST));
    expect(error).toMatchObject({ code: 'LOCAL_IO', message: expect.stringContaining('absent') });
  });
});

describe('age', () => {
  const { store, identity = '', query, latest } = oldFixture('encrypted');

  test('takes an identity file with comments and other keys', async () => {
    const text = `# created: today\r\n${await generateX25519Identity()}\r\n\r\n${identity}\r\n`;
    expect(await (await openOld(store, { ageIdentities: [text] })).all(query)).toEqual(latest.rows);
  });

  test('takes LITETAP_AGE_IDENTITY', async () => {
    vi.stubEnv('LITETAP_AGE_IDENTITY', identity);
    expect(await (await openOld(store)).all(query)).toEqual(latest.rows);
  });

  test('refuses a missing, wrong or malformed identity without showing it', async () => {
    const cases = [
      [[], 'STORE_DENIED', '--age-identity'],
      [[await generateX25519Identity()], 'STORE_DENIED', 'none of the identities'],
      [[identity.slice(0, -1)], 'INVALID_ARGUMENT', 'identity 1 is not valid'],
      [identity as unknown as string[], 'INVALID_ARGUMENT', 'an array'],
    ] as const;
    for (const [ageIdentities, code, words] of cases) {
      const error = await failure((await replicaOf(store, { ageIdentities })).viewAt(LATEST));
      expect(error).toMatchObject({ code, message: expect.stringContaining(words) });
      expect(error.cause).toBeUndefined();
      expect(error.message).not.toMatch(/KEY-1\w/);
    }
  });

  test('keeps nothing decrypted in the cache folder', async () => {
    const cacheDir = await scratchFolder();
    await (await replicaOf(store, { cacheDir, ageIdentities: [identity] })).viewAt(LATEST);
    expect(await readdir(join(cacheDir, 'rebuilt-v1'))).toEqual([]);
  });
});

describe('with both formats', () => {
  async function both(ltxUploaded: (newestOld: number) => number) {
    const old = oldFixture('plain');
    const ltx = fixture('shop');
    const source = await MemoryStore.fromFolder(ltx.path);
    // The 0.3 files are moved to a day before the LTX files were written.
    const shift = Date.parse(ltx.files[0]?.time ?? '') - 86_400_000 - old.latest.time;
    for (const [key, time] of Object.entries(old.times)) old.store.put(key, old.store.get(key), time + shift);
    for (const key of source.keys())
      old.store.put(key, source.get(key), ltxUploaded(old.latest.time + shift));
    return { old, ltx, shift, db: await openOld(old.store) };
  }

  test('an upgraded replica gives LTX for now and for TXIDs, and 0.3 for the time before', async () => {
    const { old, ltx, shift, db } = await both((time) => time + 86_400_000);
    expect(db.status()).toMatchObject({ state: 'following', txid: ltx.latest.txid });
    expect((await db.at(`txid:${ltx.latest.txid}`)).status().txid).toBe(ltx.latest.txid);
    expect((await db.at(new Date(Date.parse(ltx.latest.time) + 60_000))).status().txid).toBe(ltx.latest.txid);
    expect(await (await db.at(new Date(old.latest.time + shift))).all(old.query)).toEqual(old.latest.rows);
    expect((await failure(db.at(new Date(0)))).message).toContain('the earliest time in it is');
  });

  test('0.3 gives the latest if it was written to last', async () => {
    const { old, db } = await both((time) => time - 1);
    expect(await db.all(old.query)).toEqual(old.latest.rows);
  });
});

describe('the disk', () => {
  function manyPoints(count: number) {
    const writer = new Writer();
    writer.snapshot(0, [0]);
    for (let time = 1; time <= count; time++) writer.segment(time, [[2, time, 2]]);
    return writer.store;
  }

  test('a point that made way for others is rebuilt when it is read, or has expired', async () => {
    const store = manyPoints(40);
    const replica = await replicaOf(store);
    const views = [];
    for (let time = 1; time <= 40; time++) views.push(await replica.viewAt(at(time)));
    const [first, second, last] = [views[0], views[1], views[39]];
    if (!first || !second || !last) throw new Error('too few views');
    store.takeCost();
    expect(await fillsOf(last)).toEqual([40]);
    expect(store.takeCost().reads).toBe(0);
    expect(await fillsOf(first)).toEqual([1]);
    expect(store.takeCost().reads).toBe(2);
    store.clear();
    expect((await failure(fillsOf(second))).code).toBe('SNAPSHOT_EXPIRED');
  });

  test('trips to one point share a rebuild', async () => {
    const store = manyPoints(3);
    const replica = await replicaOf(store);
    await Promise.all([replica.viewAt(LATEST), replica.viewAt(at(3)), replica.viewAt(at(9))]);
    expect(store.takeCost().reads).toBe(4);
  });

  test('a cache folder serves the next process, unless its file or the replica has changed', async () => {
    const cacheDir = await scratchFolder();
    const writer = new Writer();
    writer.snapshot(0, [1]);
    const read = async () => {
      const fills = await fillsOf(await (await replicaOf(writer.store, { cacheDir })).viewAt(LATEST));
      return { fills, reads: writer.store.takeCost().reads };
    };
    expect(await read()).toEqual({ fills: [1], reads: 1 });
    expect(await read()).toEqual({ fills: [1], reads: 0 });
    const path = join(cacheDir, 'rebuilt-v1', String(await readdir(join(cacheDir, 'rebuilt-v1'))));
    expect((await stat(path)).mode & 0o077).toBe(0);
    await truncate(path, 700);
    expect(await read()).toEqual({ fills: [1], reads: 1 });
    writer.snapshot(0, [2]);
    expect(await read()).toEqual({ fills: [2], reads: 1 });
  });

  test('a cache folder stays within its size, and loses what a dead process left', async () => {
    const cacheDir = await scratchFolder();
    const folder = join(cacheDir, 'rebuilt-v1');
    const replica = await replicaOf(manyPoints(8), { cacheDir, cacheDirSize: 4000 });
    const first = await replica.viewAt(at(1));
    await writeFile(join(folder, 'left.partial'), 'x');
    await utimes(join(folder, 'left.partial'), 0, 0);
    for (let time = 2; time <= 8; time++) await replica.viewAt(at(time));
    expect(await readdir(folder)).toEqual(Array(3).fill(expect.stringMatching(/\.ltx$/)));
    expect(await fillsOf(first)).toEqual([1]);
  });
});

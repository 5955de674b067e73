import { readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { generateX25519Identity, identityToRecipient } from 'age-encryption';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { filesOf, listGenerations } from '../../../../src/formats/v03/generations.js';
import { type BackupOptions, info, restore, verify } from '../../../../src/index.js';
import { OldPrimary, sha256 } from '../../../formats/v03/primary.mjs';
import { iso, openOld, quietLogger, replicaOf, scratchFolder } from '../../../formats/v03/support.js';
import { setEnvironment, useCleanEnvironment } from '../../../store/helpers.js';
import { Litestream, restore as restoreWithNewest, until } from '../../../support/litestream.mjs';
import { insertRows, retag, TAGS } from '../../../support/reader.js';
import { startS3 } from '../../../support/servers/s3.mjs';
import { queryNative } from '../../../support/sqlite.mjs';

const BUCKET = 'backups';
const logger = quietLogger();

let s3: Awaited<ReturnType<typeof startS3>>;
beforeAll(async () => {
  s3 = await startS3();
  await s3.createBucket(BUCKET);
});
afterAll(() => s3?.stop());
useCleanEnvironment();

async function oldPrimary(place: 'folder' | 's3', settings: object = {}, pageSize = 4096) {
  setEnvironment(s3.env);
  const path = crypto.randomUUID();
  const bucket = { type: 's3', bucket: BUCKET, path, endpoint: s3.endpoint, region: 'us-east-1' };
  const primary = await OldPrimary.create({
    pageSize,
    replica: { ...(place === 's3' && bucket), ...settings },
  });
  onTestFinished(() => primary.close());
  return { primary, url: place === 's3' ? s3.url(BUCKET, path) : primary.url };
}

async function ourHash(url: string, time: number | undefined, options?: BackupOptions): Promise<string> {
  const output = join(await scratchFolder(), 'app.db');
  await restore(url, output, { ...options, logger, at: time === undefined ? undefined : iso(time) });
  return sha256(await readFile(output));
}

async function generationsAt(url: string) {
  return listGenerations((await replicaOf(url)).store);
}

/** Times well clear of any file's, as Litestream keeps nanoseconds, and within a generation, as 0.3 insists. */
async function timesBetweenFiles(url: string): Promise<number[]> {
  return (await generationsAt(url)).flatMap((generation) => {
    const { snapshots, segments } = generation;
    // Until its first segment arrives Litestream trusts a snapshot alone, and we do not.
    const isSettled = (time: number) => {
      const snapshot = snapshots.findLast((each) => each.time <= time);
      return snapshot && segments.some((each) => each.index === snapshot.index && each.time <= time);
    };
    const times = filesOf(generation)
      .map(({ time }) => time)
      .sort((a, b) => a - b);
    return times
      .filter((time, i) => (times[i + 1] ?? 0) - time > 10)
      .map((time) => time + 5)
      .filter(isSettled);
  });
}

test.each([
  ['folder', 'plain', 512],
  ['folder', 'encrypted', 65536],
  ['s3', 'plain', 4096],
  ['s3', 'encrypted', 1024],
] as const)(
  '%s, %s, pages of %i: restores equal those of Litestream 0.3.13',
  async (place, kind, pageSize) => {
    const identity = await generateX25519Identity();
    const age = { identities: [identity], recipients: [await identityToRecipient(identity)] };
    const options = kind === 'encrypted' ? { ageIdentities: [identity] } : {};
    const settings = { 'snapshot-interval': '1s', ...(kind === 'encrypted' && { age }) };
    const { primary, url } = await oldPrimary(place, settings, pageSize);

    await primary.start();
    await primary.commit(insertRows(1, 50, 'a'));
    // More than one LZ4 block, and more than one download.
    await primary.commit(insertRows(51, 6000, 'b'));
    await primary.commit(retag('c', 40, 90));
    await until('a later snapshot', async () =>
      (await generationsAt(url))[0]?.snapshots.some(({ index }) => index > 0),
    );
    await primary.commit('delete from t where id > 300; vacuum');
    await primary.commit(insertRows(301, 400, 'd'));
    // The file grows by pages that are free again before the commit.
    const grow = `${insertRows(1001, 1500, 'gone')}; delete from t where id > 1000`;
    await primary.commit(`pragma secure_delete = off; begin; ${grow}; commit`);
    await primary.stop();
    await primary.start();
    await primary.commit(retag('e', 1, 200));
    await primary.commit('delete from t where id = 42');
    await primary.stop();

    const db = await openOld(url, options);
    expect(await db.all(TAGS)).toEqual(await primary.query(TAGS));
    const hashes = new Set<string>();
    for (const time of [...(await timesBetweenFiles(url)), undefined]) {
      const [theirs, ours, then] = await Promise.all([
        primary.restore(time),
        ourHash(url, time, options),
        db.at(time === undefined ? 'latest' : iso(time)),
      ]);
      const hash = sha256(await readFile(theirs));
      expect(ours, `at ${time}`).toBe(hash);
      const SCHEMA = 'select name from sqlite_schema';
      const sql = (await then.all(SCHEMA)).some(({ name }) => name === 't') ? TAGS : SCHEMA;
      expect(await then.all(sql)).toEqual(await queryNative(theirs, sql));
      await rm(theirs);
      hashes.add(hash);
    }
    expect(hashes.size).toBeGreaterThanOrEqual(5);
    expect(await verify(url, { ...options, logger, all: true })).toMatchObject({
      status: 'sound',
      unchecked: [],
    });
    expect(await info(url, options)).toMatchObject({
      format: '0.3',
      size: (await readFile(await primary.restore())).length,
      generations: [{}, {}],
      gaps: [],
      problems: [],
    });
  },
);

test.each(['folder', 's3'] as const)(
  '%s with both formats: restores equal those of Litestream 0.5',
  async (place) => {
    const { primary: old, url } = await oldPrimary(place);
    const output = join(await scratchFolder(), 'theirs.db');
    const expectSame = async (time?: number) => {
      await rm(output, { force: true });
      const hash = sha256(await readFile(await restoreWithNewest(url, output, { time })));
      expect(await ourHash(url, time), `at ${time}`).toBe(hash);
      return hash;
    };

    await old.start();
    await old.commit(insertRows(1, 100, 'old'));
    await old.commit(retag('older', 1, 10));
    await old.stop();
    const beforeUpgrade = Date.now();
    const oldHash = await expectSame();

    const upgraded = await Litestream.create({ replica: url });
    onTestFinished(() => upgraded.close());
    await upgraded.exec(insertRows(1, 50, 'new'));
    await (await upgraded.start()).sync();
    await until('a snapshot', async () =>
      (await upgraded.files()).some(({ level }: { level: number }) => level === 9),
    );
    await upgraded.commit(retag('newer', 1, 10));
    await upgraded.stop();
    const afterUpgrade = Date.now() + 5;
    const newHash = await expectSame();
    expect(newHash).not.toBe(oldHash);
    expect(await info(url)).toMatchObject({ format: '0.5', earliest: { txid: null }, generations: [{}] });
    expect((await openOld(url)).status().state).toBe('following');
    expect(await verify(url, { logger, all: true })).toMatchObject({
      status: 'sound',
      point: { txid: expect.any(String) },
      unchecked: [expect.stringContaining('Litestream 0.3')],
    });
    expect(await verify(url, { logger, at: iso(beforeUpgrade) })).toMatchObject({
      status: 'sound',
      point: { txid: null },
    });

    // And back to 0.3 again.
    await old.start();
    await old.commit(retag('back', 1, 20));
    await old.stop();
    expect([oldHash, newHash]).not.toContain(await expectSame());
    expect((await info(url)).format).toBe('0.3');
    expect(await expectSame(beforeUpgrade)).toBe(oldHash);
    expect(await expectSame(afterUpgrade)).toBe(newHash);
    for (const time of await timesBetweenFiles(url)) await expectSame(time);
  },
);

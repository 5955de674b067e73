// The real Litestream writes to a real S3 server, and `litestream restore` says what is right.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { history, restore, verify } from '../../../src/index.js';
import { dump, scriptOf } from '../../history/dump.js';
import { all, series, sha256Of } from '../../service/support.js';
import { execNative, FAST_COMPACTION, Litestream, queryNative, until } from '../../support/litestream.mjs';
import { startS3 } from '../../support/servers/s3.mjs';

let s3: Awaited<ReturnType<typeof startS3>>;
let replicas = 0;

beforeAll(async () => {
  s3 = await startS3();
  await s3.createBucket('backups');
  for (const [name, value] of Object.entries(s3.env)) vi.stubEnv(name, value);
});
afterAll(() => s3?.stop());

async function startPrimary(options: Parameters<typeof Litestream.create>[0]) {
  const primary = await Litestream.create({ replica: s3.url('backups', `app-${++replicas}`), ...options });
  onTestFinished(() => primary.close());
  await primary.exec(`create table items (id integer primary key, step, data); create index steps on items (step);
    ${series(3000)} insert into items select i, 0, randomblob(700) from n`);
  return primary.start();
}

/**
 * The database grows, changes all over, and now and then shrinks. Checkpoints are left to Litestream: if the file
 * shrinks while it reads a snapshot, its S3 client takes the failed read for the end, and uploads what it has.
 */
const busyStep = (step: number) => `pragma wal_autocheckpoint = 0; begin immediate;
  ${series(30)} insert into items select null, ${step}, randomblob(iif(i = 1, 6000, 100)) from n;
  update items set step = ${step} where id % 97 = ${step % 97};
  commit; ${step % 5 === 0 ? `delete from items where id % 7 = ${step % 7}; vacuum` : ''}`;

test.for([undefined, '0.5.15'])(
  'restore and diff agree with Litestream %s at many points',
  async (version) => {
    const config = {
      ...FAST_COMPACTION,
      snapshot: { interval: '3s', retention: '1h' },
      'l0-retention': '1h',
    };
    const primary = await startPrimary({ config, version });
    const points: { txid: string; time: number }[] = [];
    for (let step = 1; step <= 12; step++) {
      points.push({ txid: await primary.commit(busyStep(step)), time: Date.now() + 100 });
      await sleep(250);
    }
    await until('a compaction', async () =>
      (await primary.files()).some(({ level }: { level: number }) => level === 2),
    );
    await primary.stop();

    const ours = async (at?: string | Date) => {
      const path = join(primary.dir, 'ours.db');
      await restore(primary.url, path, { at, force: true });
      return sha256Of(path);
    };
    expect(await ours()).toBe(await sha256Of(await primary.restore()));
    for (const { txid, time } of points.filter((_, i) => i % 2 === 0)) {
      expect(await ours(`txid:${txid}`)).toBe(await sha256Of(await primary.restore({ txid })));
      // Litestream takes what is strictly before a time.
      expect(await ours(new Date(time))).toBe(await sha256Of(await primary.restore({ time: time + 1 })));
    }
    const listed = (await all(history(primary.url))).map(({ txid }) => txid);
    expect(listed).toEqual(expect.arrayContaining(points.map(({ txid }) => txid)));
    expect(await verify(primary.url, { all: true })).toMatchObject({ status: 'sound', unchecked: [] });

    const txid = points[1]?.txid;
    const [old, next] = [await primary.restore({ txid }), await primary.restore()];
    await execNative(old, await scriptOf(primary.url, { from: `txid:${txid}` }));
    expect(await dump((sql) => queryNative(old, sql))).toEqual(await dump((sql) => queryNative(next, sql)));
  },
);

test('verify finds no damage, and restore no obstacle, while compaction and retention run', async () => {
  const snapshot = { interval: '3s', retention: '6s' };
  const primary = await startPrimary({ config: { ...FAST_COMPACTION, snapshot } });
  await primary.sync();
  const first = (await all(history(primary.url)))[0]?.txid;
  const path = join(primary.dir, 'ours.db');
  for (let step = 1, isExpired = false; step <= 8 || !isExpired; step++) {
    const [report] = await Promise.all([
      verify(primary.url, { all: true }),
      restore(primary.url, path, { force: true }),
      primary.commit(busyStep(step)),
    ]);
    expect(report.faults).toEqual([]);
    expect(await queryNative(path, 'pragma integrity_check')).toEqual([{ integrity_check: 'ok' }]);
    isExpired = (await all(history(primary.url)))[0]?.txid !== first;
  }
});

// The real Litestream skips a write as it restarts, and heals with its next snapshot.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { followRestore, verify } from '../../../src/index.js';
import { Litestream, queryNative, until } from '../../support/litestream.mjs';
import { insertRows, openReader } from '../../support/reader.js';

const TOTALS = 'select (select x from a) as a, (select x from b) as b, (select x from c) as c';
const TRUTH = [{ a: 5, b: 1, c: 1 }];

test.each(['0.5.7', undefined, '0.5.18'])(
  'followers of Litestream %s get a write that it skipped',
  async (version) => {
    const config = { levels: [{ interval: '12h' }], 'l0-retention': '12h' };
    const primary = await Litestream.create({ version, config, syncInterval: '100ms' });
    onTestFinished(() => primary.close());
    // The application keeps its connection open, and so the WAL stays.
    const application = spawn('sqlite3', [primary.path]);
    onTestFinished(() => void application.kill());
    const run = (sql: string) => {
      application.stdin.write(`.timeout 5000\n.output /dev/null\n${sql};\n.output\nselect 'done';\n`);
      return once(application.stdout, 'data');
    };
    const restored = async () => queryNative(await primary.restore(), TOTALS);
    const snapshots = async () => (await primary.files()).filter(({ level }) => level === 9).length;
    await run(
      `create table a as select 0 x; ${insertRows(1, 100, 'pad')}; create table b as select 0 x; create table c as select 0 x`,
    );
    await primary.start();
    await until('the first sync', restored);
    for (let x = 1; x <= 5; x++) await run(`update a set x = ${x}`);
    await until('the sync', async () => (await restored())[0]?.a === 5);
    await primary.kill();
    await primary.start();
    await until('the first snapshot', snapshots);
    await primary.kill();

    await run('update b set x = 1; pragma wal_checkpoint(restart); update c set x = 1');
    await primary.start();
    await until('the sync', async () => (await restored())[0]?.c === 1);
    await primary.kill();
    expect(await restored(), 'Litestream has skipped the write').toEqual([{ a: 5, b: 0, c: 1 }]);
    expect((await verify(primary.url, { against: primary.path })).status).toBe('differs');

    const cacheDir = join(primary.dir, 'cache');
    const followers = [await openReader(primary.url), await openReader(primary.url, { cacheDir })];
    for (const db of followers) await db.all(TOTALS);
    const [running, stopped] = [join(primary.dir, 'running.db'), join(primary.dir, 'stopped.db')];
    const follow = (path: string) => followRestore(primary.url, path, { interval: 10 });
    const states = follow(running);
    onTestFinished(async () => void (await states.return()));
    await states.next();
    for await (const _ of follow(stopped)) break;

    await primary.start({ config: { ...config, snapshot: { interval: '1s', retention: '12h' } } });
    await until('the next snapshot', async () => (await snapshots()) > 1);
    await primary.kill();
    for (const db of followers) await db.refresh();
    for (const db of [...followers, await openReader(primary.url, { cacheDir })])
      expect(await db.all(TOTALS)).toEqual(TRUTH);
    await states.next();
    for await (const _ of follow(stopped)) break;
    for (const path of [running, stopped]) expect(await queryNative(path, TOTALS)).toEqual(TRUTH);

    expect((await verify(primary.url)).status).toBe('sound');
    const { faults } = await verify(primary.url, { all: true });
    expect(faults).toMatchObject([{ message: expect.stringMatching(/holds a write .* at TXIDs? 0/) }]);
  },
);

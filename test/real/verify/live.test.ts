// The comparison with a live database, which the real Litestream backs up.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs, {
  closeSync,
  copyFileSync,
  openSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { dirname } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { verify } from '../../../src/index.js';
import { compareWithLive, type LiveOptions } from '../../../src/verify/database/index.js';
import { Fingerprint } from '../../../src/verify/database/live/fingerprint.js';
import { LiveReading } from '../../../src/verify/database/live/reading.js';
import { Litestream, queryNative, until } from '../../support/litestream.mjs';
import { check, create, newPath, pageSizeOf, pool, series, withFile } from './support.js';

const BANK = `create table accounts (id integer primary key, balance, note); create index i on accounts (balance);
  create table log (entry); ${series(4000)} insert into accounts select i, 0, zeroblob(1000) from n`;

const compare = (live: string, backup: string, options?: LiveOptions) =>
  withFile(backup, (file) => compareWithLive(live, file, { pool, ...options }));

/** An application that moves money between accounts until the test ends, and fails if it is ever kept waiting. */
async function startWriter(
  path: string,
  { pause = 0.002, timeout = 0, checkpoint = 200, each = 'pass' } = {},
) {
  const program = `
import random, sqlite3, sys, time
db = sqlite3.connect(sys.argv[1], isolation_level=None, timeout=${timeout})
db.executescript('pragma synchronous = off; pragma wal_autocheckpoint = ${checkpoint}; pragma cache_size = 5')
for n in range(10 ** 9):
    db.execute('begin immediate')
    for amount in (n, -n): db.execute('update accounts set balance = balance + ? where id = ?', (amount, random.randint(1, 4000)))
    db.execute('insert into log values (zeroblob(?))', (random.randint(0, 30000),))
    db.execute('delete from log where rowid < last_insert_rowid() - ?', (random.randint(0, 50),))
    db.execute('rollback' if n % 7 == 6 else 'commit')
    if n == 20: print(flush=True)
    ${each}
    time.sleep(${pause})`;
  const writer = spawn('python3', ['-c', program, path], { stdio: ['ignore', 'pipe', 'inherit'] });
  onTestFinished(() => void writer.kill('SIGKILL'));
  await once(writer.stdout, 'data');
  return writer;
}

/** A file that follows the replica's newest point, as `litestream restore` gives them. */
async function backupOf(primary: Litestream) {
  const newest = async () =>
    Math.max(...(await primary.files()).map(({ max_txid }) => Number(`0x${max_txid}`)));
  let txid = await newest();
  const path = await primary.restore({ txid });
  const advance = async () => {
    const before = txid;
    txid = await newest();
    if (txid === before) return undefined;
    const bytes = readFileSync(await primary.restore({ txid }));
    const fd = openSync(path, 'r+');
    writeSync(fd, bytes, 0, bytes.length, 0);
    closeSync(fd);
    const pageCount = bytes.length / 4096;
    return { pageCount, pages: Array.from({ length: pageCount }, (_, i) => i + 1) };
  };
  return { path, advance };
}

async function startPrimary(options = {}) {
  const primary = await Litestream.create(options);
  onTestFinished(() => primary.close());
  await primary.exec(BANK);
  await primary.start();
  await primary.sync();
  return primary;
}

test('sees what a running Litestream has not uploaded, and waits for it', async () => {
  const primary = await startPrimary();
  const { path, advance } = await backupOf(primary);
  expect(await compare(primary.path, path)).toEqual({ equal: true, differences: [], tables: [] });
  await primary.exec('insert into _litestream_seq values (7, 7)');
  expect((await compare(primary.path, path)).equal).toBe(true);

  await primary.exec("update accounts set note = 'x' where id = 9; insert into log values (1)");
  const before = [readdirSync(primary.dir), readFileSync(primary.path), readFileSync(`${primary.path}-wal`)];
  expect(await compare(primary.path, path, { advance, wait: 300 })).toEqual({
    equal: false,
    differences: [
      'table "accounts" has 4000 rows in both, but not the same ones',
      'table "log" has 0 rows in the backup, and 1 in the live database',
    ],
    tables: ['accounts', 'log'],
  });
  expect(readdirSync(primary.dir)).toEqual(before[0]);
  expect(
    readFileSync(primary.path).equals(before[1]) && readFileSync(`${primary.path}-wal`).equals(before[2]),
  ).toBe(true);

  let looks = 0;
  const late = async () => {
    if (++looks === 2) await primary.sync();
    return advance();
  };
  expect((await compare(primary.path, path, { advance: late, wait: 120_000 })).equal).toBe(true);
});

test('a busy primary passes while Litestream keeps up, and fails once it has stopped', async () => {
  const primary = await startPrimary({ syncInterval: '300ms' });
  // Litestream's checkpoints can keep a writer waiting. Frequent ones by the writer make 0.5.17 upload wrong pages.
  const writer = await startWriter(primary.path, { timeout: 60, checkpoint: 0 });
  for (let round = 0; round < 2; round++) {
    const report = await verify(primary.url, { against: primary.path, wait: 120_000 });
    expect(report.faults).toEqual([]);
    expect(report).toMatchObject({ status: 'sound', against: { equal: true } });
  }
  await primary.kill();
  const state = 'select max(rowid) as last from log';
  const [{ last }] = await primary.query(state);
  await until('another commit', async () => (await primary.query(state))[0].last > last);
  expect(await verify(primary.url, { against: primary.path, wait: 600 })).toMatchObject({
    status: 'differs',
    against: { equal: false, tables: ['accounts', 'log'] },
  });
  expect(writer.exitCode).toBeNull();
});

test.for([
  ['restarted', 'pass'],
  ['truncated', "n % 150 or db.execute('pragma wal_checkpoint(truncate)').fetchall()"],
])(
  'every copy is one consistent state, and the writer never waits, while the WAL is %s',
  async ([, each]) => {
    const path = await create(`pragma auto_vacuum = full; pragma journal_mode = wal; ${BANK}`);
    const writer = await startWriter(path, { pause: 0.0005, each });
    for (let copies = 0; copies < 8; ) {
      const copy = newPath();
      const fd = openSync(copy, 'w+');
      let state = 0;
      const reading = new LiveReading(path, fd, (fingerprint) => {
        state = fingerprint;
      });
      const isWhole = await reading.read();
      reading.close();
      closeSync(fd);
      if (!isWhole) continue;
      copies++;
      const bytes = readFileSync(copy);
      const fingerprint = new Fingerprint(pageSizeOf(bytes));
      for (let at = 0; at < bytes.length; at += 4096)
        fingerprint.set(at / 4096 + 1, bytes.subarray(at, at + 4096));
      expect(fingerprint.at(reading.pageCount)).toBe(state);
      expect((await check(copy)).faults).toEqual([]);
      expect(await queryNative(copy, 'select sum(balance) as total from accounts')).toEqual([{ total: 0 }]);
    }
    expect(writer.exitCode).toBeNull();
  },
);

test("the caller's process never opens the live file", async () => {
  const live = await create('create table t (x)');
  const opened = vi.spyOn(fs, 'openSync');
  const openedLater = vi.spyOn(fs.promises, 'open');
  syncBuiltinESMExports();
  onTestFinished(() => {
    vi.restoreAllMocks();
    syncBuiltinESMExports();
  });
  expect((await compare(live, await create('create table u (x)'))).tables).toEqual(['t', 'u']);
  const paths = [...opened.mock.calls, ...openedLater.mock.calls].map(([path]) => String(path));
  expect(paths).not.toEqual([]);
  expect(paths.filter((path) => path.startsWith(live))).toEqual([]);
});

test('compares rows and definitions, not pages', async () => {
  const backup = await create(
    `create table t (k primary key, v) without rowid; create table gone (x); create table u (x); create view v as select 1;
     ${series(500)} insert into t select i, zeroblob(i * 20) from n; delete from t where k % 3 = 0`,
  );
  const live = newPath();
  copyFileSync(backup, live);
  await create('pragma page_size = 1024; vacuum; create table _litestream_lock (id)', undefined, live);
  expect((await compare(live, backup)).equal).toBe(true);
  await create(
    `update t set v = zeroblob(9999) || 'x' where k = 500; drop table gone; create trigger g after insert on U begin select 1; end;
     drop view v; create table added (x); pragma user_version = 3`,
    undefined,
    live,
  );
  expect((await compare(live, backup)).differences).toEqual([
    'table "added" is only in the live database',
    'table "gone" is only in the backup',
    'table "t" has 334 rows in both, but not the same ones',
    'table "u" has another definition, or other indexes or triggers, in the live database',
    'view "v" is only in the backup',
    'user_version is 0 in the backup, and 3 in the live database',
  ]);
});

test("follows a link to the file's WAL, and leaves out what is not committed", async () => {
  const backup = await create('pragma journal_mode = wal; create table t (x); insert into t values (1)');
  const live = await create('pragma journal_mode = wal; create table t (x)');
  const application = spawn('sqlite3', [live]);
  onTestFinished(() => void application.kill('SIGKILL'));
  application.stdin.write(
    `insert into t values (1); pragma cache_size = 5; begin; insert into t values (zeroblob(200000)); select 1;\n`,
  );
  await once(application.stdout, 'data');
  const link = newPath();
  symlinkSync(live, link);
  expect((await compare(link, backup)).equal).toBe(true);
});

test('refuses what is not a database, and stops when it is cancelled', async () => {
  const backup = await create('create table t (x)');
  const text = newPath();
  writeFileSync(text, 'not a database');
  for (const [path, message] of [
    [newPath(), /no such file/],
    [dirname(text), /not a file/],
    [text, /not a SQLite database/],
  ] as const)
    await expect(compare(path, backup)).rejects.toMatchObject({
      code: 'INVALID_ARGUMENT',
      message: expect.stringMatching(message),
    });

  const cancel = new AbortController();
  const options = { wait: 600_000, signal: cancel.signal, advance: async () => void cancel.abort() };
  await expect(compare(await create('create table u (x)'), backup, options)).rejects.toMatchObject({
    code: 'ABORTED',
  });
});

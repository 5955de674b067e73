// `restore --follow --in-place` under readers that stay connected.
import { stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { CLI, Running, runCli, scratchFolder } from '../../cli/support.js';
import { series } from '../../service/support.js';
import { execNative, queryNative, until } from '../../support/litestream.mjs';
import { STATE, startBank, TRANSFER } from './bank.js';

const tool = (path: string) => fileURLToPath(new URL(`../../../.tools/${path}`, import.meta.url));
const NEWEST_NODE = tool('node-lts/bin/node');
const CHECKED = `select *, (select * from pragma_integrity_check) as ok from (${STATE})`;

async function setUp(node = process.execPath, env?: Record<string, string>) {
  const [primary, folder] = [await startBank(), await scratchFolder()];
  const path = join(folder, 'app.db');
  const args = [CLI, 'restore', primary.url, '-o', path, '--follow', '--in-place', '--interval', '10ms'];
  const start = async () => {
    const follower = new Running(node, args, env);
    await follower.sees('restored txid:');
    return follower;
  };
  return { primary, folder, path, args, start, follower: await start() };
}

/** One connection. `ask` gives the answer to a line, which must be one line too. */
function session(running: Running) {
  return async (line: string) => {
    const from = running.stdout.length;
    running.child.stdin.write(`${line}\n`);
    await until(line, () => running.stderr || running.stdout.slice(from).endsWith('\n'));
    return running.stderr || running.stdout.slice(from).trim();
  };
}

const connect = (path: string) => session(new Running('sqlite3', ['-cmd', '.timeout 20000', path]));

test.for([
  ['delete', 'sqlite3', process.execPath, undefined],
  ['wal', 'sqlite3', process.execPath, undefined],
  ['delete', 'node:sqlite', NEWEST_NODE, { PATH: '' }],
  ['wal', 'node:sqlite', NEWEST_NODE, { PATH: '' }],
] as const)(
  'with journal_mode %s and %s, a connection sees every state whole',
  async ([mode, , node, env]) => {
    const { primary, path, follower } = await setUp(node, env);
    const [{ ino }, ask, askOften] = [await stat(path), connect(path), connect(path)];
    expect(await ask(`pragma journal_mode = ${mode};`)).toBe(mode);
    let isDone = false;
    const reading = (async () => {
      while (!isDone) expect(await askOften(`${CHECKED};`)).toMatch(/^\d\|200000\|ok$/);
    })();
    const steps = [
      'select 1',
      `create table more (x); ${series(200)} insert into more select zeroblob(9000) from n`,
      'drop index rich; alter table turns add note',
      'drop table more; vacuum',
    ];
    for (const [turn, sql] of steps.entries()) {
      await follower.sees(await primary.commit(`${sql}; ${TRANSFER}`));
      expect(await ask(`${CHECKED};`)).toBe(`${turn + 1}|200000|ok`);
    }
    isDone = true;
    await reading;
    expect(await ask('select count(note) from turns;')).toBe('0');
    expect(await queryNative(path, 'select * from accounts')).toEqual(
      await primary.query('select * from accounts'),
    );
    expect((await stat(path)).ino).toBe(ino);
  },
);

test.for(['delete', 'wal'])(
  "with journal_mode %s, it waits out a reader's transaction, and stops for a write",
  async (mode) => {
    const { primary, path, follower } = await setUp();
    const ask = connect(path);
    await ask(`pragma journal_mode = ${mode};`);
    await follower.sees(await primary.commit(TRANSFER));
    await ask(`begin; ${STATE};`);
    await primary.commit(TRANSFER);
    await follower.sees('holding the update up', 'stderr');
    const txid = await primary.commit(TRANSFER);
    expect(await ask(`${STATE}; commit;`)).toBe('1|200000');
    await follower.sees(txid);
    expect(await ask(`${CHECKED};`)).toBe('3|200000|ok');

    await execNative(path, 'update turns set n = 99');
    expect(await follower.finished).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('changed by another program'),
    });
    expect(await ask(`${STATE};`)).toBe('99|200000');
  },
);

/** Makes the process kill itself just before its `count`th write to the database or to a side file. */
const dying = (count: number) => `import { open } from 'node:fs/promises';
  import { readlinkSync } from 'node:fs';
  const handles = Object.getPrototypeOf(await open('/dev/null').then((file) => file.close().then(() => file)));
  let left = ${count};
  for (const name of ['write', 'writev', 'writeFile']) {
    const original = handles[name];
    handles[name] = function (...args) {
      if (readlinkSync('/proc/self/fd/' + this.fd).includes('/app.db') && --left === 0) process.kill(process.pid, 'SIGKILL');
      return original.apply(this, args);
    };
  }`;

test.for([
  ['delete', [3, 5, 9]],
  ['wal', [3, 4]],
] as const)(
  'with journal_mode %s, a kill in the middle of an update is recovered from',
  async ([mode, counts]) => {
    const { primary, folder, path, args, start, follower } = await setUp();
    const ask = connect(path);
    await ask(`pragma journal_mode = ${mode};`);
    await follower.sees(await primary.commit(TRANSFER));
    follower.child.kill();
    await follower.finished;
    for (const [turn, count] of counts.entries()) {
      await primary.commit(TRANSFER);
      await writeFile(join(folder, 'dying.mjs'), dying(count));
      const killed = new Running(process.execPath, ['--import', join(folder, 'dying.mjs'), ...args]);
      expect(await killed.finished).toMatchObject({ code: null, stdout: '' });
      expect(await ask(`${CHECKED};`)).toBe(`${turn + 1}|200000|ok`);
      const again = await start();
      expect(await ask(`${CHECKED};`)).toBe(`${turn + 2}|200000|ok`);
      again.child.kill();
      await again.finished;
    }
  },
);

test('Datasette sees each update', async () => {
  const { primary, path, follower } = await setUp();
  const datasette = new Running(tool('file-readers/bin/datasette'), [
    path,
    '--host',
    '127.0.0.1',
    '--port',
    '0',
  ]);
  const [url] = await until('Datasette', () => /http:\/\/127\.0\.0\.1:\d+/.exec(datasette.stderr));
  const rows = async (table: string) => (await fetch(`${url}/app/${table}.json?_shape=array`)).json();
  for (const n of [0, 1, 2]) {
    expect(await rows('turns')).toMatchObject([{ n }]);
    await follower.sees(await primary.commit(`${TRANSFER}; create table t${n} as select ${n} as n`));
    expect(await rows(`t${n}`)).toMatchObject([{ n }]);
  }
});

const DJANGO = `
import sys, django
from django.conf import settings
from django.db import models
settings.configure(DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": sys.argv[1],
    "OPTIONS": {"init_command": "PRAGMA journal_mode=WAL; PRAGMA query_only=ON;"}}})
django.setup()
class Account(models.Model):
    cents = models.IntegerField()
    class Meta: app_label, db_table, managed = "bank", "accounts", False
for line in sys.stdin:
    if line.strip() == "reconnect": django.db.connection.close()
    print(Account.objects.get(id=2).cents, flush=True)`;

test("Django's ORM sees each update, on one connection and on new ones", async () => {
  const { primary, path, follower } = await setUp();
  const ask = session(new Running(tool('file-readers/bin/python'), ['-c', DJANGO, path]));
  for (const [turn, line] of ['read', 'read', 'reconnect', 'read'].entries()) {
    expect(await ask(line)).toBe(`${100 + 7 * turn}`);
    await follower.sees(await primary.commit(TRANSFER));
  }
  expect(follower.stderr).not.toContain('changed by');
});

test('without native SQLite it says what to install', async () => {
  const off = '--no-experimental-sqlite';
  const NODE_OPTIONS = process.allowedNodeEnvironmentFlags.has(off) ? off : '';
  const args = [
    'restore',
    await scratchFolder(),
    '-o',
    join(await scratchFolder(), 'app.db'),
    '-f',
    '--in-place',
  ];
  expect((await runCli(args, { env: { PATH: '', NODE_OPTIONS } })).stderr).toContain(
    'or the sqlite3 program',
  );
});

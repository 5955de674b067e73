// The shell on a pipe. test/real/cli has it on a terminal.
import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { complete } from '../../src/cli/shell/completion.js';
import { historyLines } from '../../src/cli/shell/history.js';
import { open } from '../../src/index.js';
import { replicaOf } from '../service/support.js';
import { fixture } from '../support/fixtures.mjs';
import { hexTxid } from '../support/replica-builder.js';
import { runCli, scratchFolder } from './support.js';

const shop = fixture('shop');
const shell = (stdin: string, ...flags: string[]) => runCli(['shell', shop.url, ...flags], { stdin });

test('runs statements and dot commands, up to the first failure', async () => {
  const stdin = `-- a comment
.mode csv
.tables cust%
select 'a;
.b' as
  text;
.at txid:2
select litestream_txid() as txid;
.schema orders_customer
.nope
select 'not reached';`;
  expect(await shell(stdin)).toEqual({
    code: 1,
    stdout: `customer_totals\ncustomers\ntext\n"a;\n.b"\ntxid\n${hexTxid(2)}\nCREATE INDEX orders_customer on orders (customer_id);\n`,
    stderr: 'litetap: there is no command .nope; try .help\n',
  });
});

test('starts in the past, comes back, and keeps temp tables meanwhile', async () => {
  const stdin = `create temp table seen as select litestream_txid() as txid;
.at latest
select txid from seen; select litestream_txid() as txid`;
  expect(await shell(stdin, '--txid', '3', '--format', 'ndjson')).toEqual({
    code: 0,
    stdout: `{"txid":"${hexTxid(3)}"}\n{"txid":"${shop.latest.txid}"}\n`,
    stderr: '',
  });
});

test('describes itself and the replica, and stops at .quit', async () => {
  const { code, stdout, stderr } = await shell('.help\n.status\n.at\n.stats on\nselect 1;\n.quit\nnonsense;');
  expect([code, stderr]).toEqual([0, expect.stringMatching(/^1 row in .*\n$/)]);
  expect(stdout).toMatch(/^\.tables \[PATTERN\] +list tables/m);
  expect(stdout).toContain(`txid     ${shop.latest.txid}`);
  expect(stdout).toContain(`Following the replica: TXID ${shop.latest.txid}`);
});

test.for([
  ['begin; select 1 from orders where 0;\n.at txid:2', 'transaction'],
  ['.at teatime', 'teatime'],
  ['.mode xml', 'there is no mode "xml"'],
  ['.schema nothing', 'no table, view or index matches nothing'],
  ['.read nothing.sql', 'cannot read nothing.sql: there is no such file'],
  ['.output /no/such/folder', 'cannot write /no/such/folder'],
  ['.once |less', 'no pipe'],
  ['.dump orders itmes', 'no table or view matches itmes'],
  ['.dump nothing', 'no table or view matches nothing'],
  ["select 'open", 'unrecognized token'],
])('%j fails', async ([stdin = '', cause = '']) => {
  expect(await shell(stdin)).toMatchObject({ code: 1, stderr: expect.stringContaining(cause) });
});

test('keeps no history of a script', async () => {
  const folder = await scratchFolder();
  const env = { LITETAP_HISTORY: join(folder, 'history') };
  expect((await runCli(['shell', shop.url], { stdin: 'select 1;', env })).code).toBe(0);
  expect(await readdir(folder)).toEqual([]);
});

test('history joins the lines of a statement only if its meaning stays', () => {
  expect(historyLines("select 'a',\n  2;\n")).toEqual(["select 'a', 2;"]);
  expect(historyLines('select 1 -- one\n, 2;\n')).toEqual(['select 1 -- one', ', 2;']);
  expect(historyLines("select 'a\n b';\n")).toEqual(["select 'a", " b';"]);
});

test('.read runs a file, and .output and .once send results to files', async () => {
  const folder = await scratchFolder();
  const [script, all, one] = ['my script.sql', 'all', 'one'].map((name) => join(folder, name));
  await writeFile(script, '\ufeff.mode csv\r\nselect 1\r\n as a;\r\nselect 2 as b');
  const stdin = `.once ${one}\n.read '${script}'\nselect 3 as c;\n.output ${all}\nselect 4 as d;\n.tables orders\n.output\nselect 5 as e;`;
  expect(await shell(stdin)).toEqual({ code: 0, stdout: 'c\n3\ne\n5\n', stderr: '' });
  expect(await readFile(one, 'utf8')).toBe('a\n1\nb\n2\n');
  expect(await readFile(all, 'utf8')).toBe('d\n4\norders\n');

  await writeFile(script, 'select 1 where 0;\n\nselect nope;\nselect 2;');
  expect((await shell(`.read ${script}`)).stderr).toBe(
    `litetap: ${script}, near line 3: no such column: nope\n`,
  );
  await writeFile(script, `.read ${script}`);
  expect((await shell(`.read ${script}`)).stderr).toBe('litetap: .read goes more than 25 files deep\n');
});

test('Tab offers commands, files, tables and columns', async () => {
  const replica = await replicaOf([
    `create table orders (id, total, "ship to", "bad\x1b"); create table owners (id, tier);
     create view broken as select 1 from gone; create table _litestream_seq (own)`,
  ]);
  const db = await open(replica.store);
  onTestFinished(() => db.close());
  const folder = await scratchFolder();
  await writeFile(join(folder, 'report.sql'), '');
  const cases = {
    '.o': ['.once', '.output'],
    '.mode n': ['ndjson'],
    '.dump orders ow': ['owners'],
    [`.read ${folder}/r`]: [`${folder}/report.sql`],
    'select * from O': ['orders', 'owners'],
    'select * from ': ['broken', 'orders', 'owners'],
    'select t': ['tier', 'total'],
    'select * from orders where t': ['total'],
    'select * from orders o where o.': ['"ship to"', 'id', 'total'],
    'select * from orders, owners where owners.t': ['tier'],
    'select "sh': ['"ship to"'],
    'select * from main.ow': ['owners'],
    "select 'o": [],
    '  ': [],
  };
  for (const [line, offered] of Object.entries(cases))
    expect((await complete(db, line))[0], line).toEqual(offered);
});

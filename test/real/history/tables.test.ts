// The history tables against a model: the real Litestream restores every point, and native SQLite reads each.
import { rm } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { open } from '../../../src/index.js';
import { series } from '../../service/support.js';
import { hexTxid, Litestream, queryNative, until } from '../../support/litestream.mjs';
import { seed } from '../../support/mutations.js';
import { Application } from '../undo/migrations.js';

/** Each has the columns k, a and b. A name that ends in 2 is the same table or column, renamed. */
const TABLES = {
  plain: { sql: 'table plain (k integer primary key, a, b text)', key: ['k'] },
  texts: { sql: 'table texts (k text collate nocase primary key, a real, b)', key: ['k'] },
  compound: { sql: 'table compound (a, k, b, primary key (k desc, a)) without rowid', key: ['k', 'a'] },
  large: { sql: 'table large (k integer primary key, a, b)', key: ['k'], rows: 2500 },
  keyless: { sql: 'table keyless (k, a, b)', key: ['rowid'] },
  words: { sql: 'virtual table words using fts4 (k, a, b)', key: ['rowid'] },
  boxes: { sql: 'virtual table boxes using rtree_i32 (k, a, high, +b)', key: ['k'] },
};
const MIGRATIONS = [
  'alter table plain rename column b to b2',
  "alter table large add column c default 'old'",
  'create index large_a on large (a); vacuum',
  'alter table texts rename to texts2',
  `begin; create table n (b, a real, k text collate nocase primary key); insert into n select b, a, k from texts2 order by 3 desc;
   drop table texts2; alter table n rename to texts2; commit`,
];
const STEPS = 6 * MIGRATIONS.length;

const shown = (column: string) => `typeof(${column}) || hex(${column})`;
const long = (tail: number) => `printf('%.*c%3d', 4997, 'x', ${tail})`;

function insert(name: string, table: string, b: string, rows: string) {
  const [high, value] = name === 'boxes' ? [', high', ', 9999'] : ['', ''];
  return `insert or replace into ${table} (k, a, ${b}${high}) select i, i % 3, iif(i % 50, printf('%.*c', 200, 'y'), ${long(0)})${value} from ${rows}`;
}

function writes(random: Application, migrated: number): string {
  return Array.from({ length: 5 }, () => {
    const name = Object.keys(TABLES)[random.below(7)];
    const [table, b] = [
      name === 'texts' && migrated > 3 ? 'texts2' : name,
      name === 'plain' && migrated > 0 ? 'b2' : 'b',
    ];
    const k = [7, 50, random.below(130)][random.below(3)];
    const where = `where cast(k as integer) ${random.below(3) ? `= ${k}` : `% ${20 + random.below(40)} = 7`}`;
    return [
      insert(name, table, b, `(select ${k} as i union select ${random.below(3000)})`),
      `update or ignore ${table} set a = a + 1 ${where}`,
      `update ${table} set ${b} = ${['null', '1.5', "x'00'", long(0)][random.below(4)]} ${where}`,
      // Its size and its start stay, so SQLite writes only the last overflow page.
      `update ${table} set ${b} = ${long(random.below(999))} where length(${b}) = 5000`,
      `update or ignore ${table} set k = k + 1000 where cast(k as integer) = ${k}`,
      `delete from ${table} ${where}`,
    ][random.below(6)];
  }).join('; ');
}

/** Each table's rows in the file at `path`, by key, as values of k, a, b and c. */
async function readState(path: string) {
  const names = await queryNative(path, "select group_concat(name || ' ' || sql) as text from sqlite_schema");
  const has = (word: string) => names[0].text.includes(word);
  const selects = Object.entries(TABLES).map(([name, { key }]) => {
    const columns = ['k', 'a', name === 'plain' && has('b2') ? 'b2' : 'b'];
    if (name === 'large') columns.push(has('c default') ? 'c' : "'old'");
    return `select '${name}' as name, ${key.map(shown).join(' || ')} as key, ${columns.map(shown).join(" || ' ' || ")} as cells
      from ${has(`${name}2`) ? `${name}2` : name}`;
  });
  const state = new Map(Object.keys(TABLES).map((name) => [name, new Map<string, string>()]));
  for (const { name, key, cells } of await queryNative(path, selects.join(' union all ')))
    state.get(name).set(key, cells);
  return state;
}

function versionsBetween(old: Map<string, string> | undefined, next: Map<string, string>, columns: string[]) {
  const versions = [...(old ?? [])].flatMap(([key, cells]) => (next.has(key) ? [] : `delete ${cells} `));
  for (const [key, cells] of next) {
    const was = old?.get(key)?.split(' ');
    const changed = columns.filter((_, i) => was && was[i] !== cells.split(' ')[i]);
    if (!was) versions.push(`${old ? 'insert' : 'present'} ${cells} `);
    else if (changed.length > 0) versions.push(`update ${cells} ${changed.sort()}`);
  }
  return versions;
}

test('every table has the versions that restoring each point gives', async ({ onTestFinished }) => {
  const config = {
    levels: [{ interval: '1s' }],
    snapshot: { interval: '3s', retention: '1h' },
    'l0-retention': '1h',
  };
  const primary = await Litestream.create({ config, pageSize: 1024 });
  onTestFinished(() => primary.close());
  for (const [name, { sql, rows = 120 }] of Object.entries(TABLES))
    await primary.exec(`create ${sql}; ${series(rows)} ${insert(name, name, 'b', 'n')}`);
  await primary.start();
  await primary.sync();
  const random = new Application(seed);
  const migrations: string[] = [];
  let last = '';
  for (let step = 1; step <= STEPS; step++) {
    last = await primary.commit(
      step % 6 === 3 ? MIGRATIONS[migrations.length] : `begin; ${writes(random, migrations.length)}; commit`,
    );
    if (step % 6 === 3) migrations.push(last);
  }
  await until('compaction', async () =>
    (await primary.files()).some((file) => file.level === 1 && file.max_txid >= last),
  );
  const files = await primary.files();
  await primary.kill();
  // Retention is played by hand, so that it spares the migrations: a rename among other writes cannot always be told.
  const isPlain = ({ level, min_txid, max_txid }) =>
    level === 1 && min_txid > hexTxid(1) && !migrations.some((txid) => txid >= min_txid && txid <= max_txid);
  for (const { min_txid, max_txid } of files.filter(isPlain))
    for (const { level, max_txid: txid } of files)
      if (level === 0 && txid >= min_txid && txid <= max_txid)
        await rm(`${fileURLToPath(primary.url)}/ltx/0/${txid}-${txid}.ltx`);

  const db = await open(primary.url, { workers: 1 });
  onTestFinished(() => db.close());
  const columnsOf = (name: string) => [
    'k',
    'a',
    name === 'plain' ? 'b2' : 'b',
    ...(name === 'large' ? ['c'] : []),
  ];
  const expected = new Map(Object.keys(TABLES).map((name) => [name, [] as string[]]));
  const points: { txid: string; txids: number }[] = [];
  let before: Awaited<ReturnType<typeof readState>> | undefined;
  for (let number = 1; hexTxid(number) <= db.status().txid; number++) {
    const path = await primary.restore({ txid: number }).catch(() => undefined);
    if (!path) continue;
    const point = { txid: hexTxid(number), txids: number - Number(`0x${points.at(-1)?.txid ?? 0}`) };
    points.push(point);
    const state = await readState(path);
    for (const [name, rows] of state) {
      const old = before?.get(name);
      const isVacuum = name === 'keyless' && point.txid === migrations[2];
      for (const version of isVacuum ? [] : versionsBetween(old, rows, columnsOf(name)))
        expected.get(name).push(`${point.txid} ${point.txids} ${version}`);
    }
    before = state;
  }

  expect(await db.all('select txid, txids from litestream_points')).toEqual(points);
  for (const [name, versions] of expected) {
    const cells = columnsOf(name).map(shown).join(" || ' ' || ");
    const changed = "ifnull((select group_concat(value, ',' order by value) from json_each(_changed)), '')";
    const found = async (condition: string) =>
      (
        await db.all(`select _txid || ' ' || _txids || ' ' || _change || ' ' || ${cells} || ' ' || ${changed} as line
          from litestream_history_${name === 'texts' ? 'texts2' : name} where ${condition}`)
      )
        .map(({ line }) => line)
        .sort();
    expect(await found('1'), name).toEqual(versions.sort());
    for (const k of ['7', '50']) {
      const isText = name === 'texts';
      const wanted = versions.filter(
        (line) => line.split(' ')[3] === `${isText ? 'text' : 'integer'}${Buffer.from(k).toString('hex')}`,
      );
      expect(await found(`k = ${isText ? `'${k}'` : k}`), `${name} ${k}`).toEqual(wanted);
    }
    const middle = points[points.length >> 1].txid;
    expect(await found(`_txid > '${middle}'`), name).toEqual(
      versions.filter((line) => line.slice(0, 16) > middle),
    );
  }
}, 300_000);

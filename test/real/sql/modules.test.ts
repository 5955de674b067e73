// FTS3 and FTS4, dbstat, the percentiles and REGEXP, beside native SQLite's.
import { expect, test } from 'vitest';
import { failure, openReader, scalar } from '../../support/reader.js';
import { Native, seeded, times } from './support.js';

test('FTS3 and FTS4 tables give their rows, and refuse a search', async () => {
  const tables = {
    plain: 'fts3(title, "the body" text, tokenize porter)',
    bare: 'fts3',
    odd: 'fts3(content=x, tokenize=simple)',
    options: 'fts4(a, b, order=DESC, prefix="2,3", languageid=lang, notindexed=b)',
    outside: "fts4(content='source', b)",
    inferred: 'fts4(content=source, languageid=n)',
    packed: 'fts4(a, compress=hex, uncompress=unhex)',
  };
  const values = "(1, 'one'), ('two', null), (x'03', 2.5), ('four', '')";
  const native = await new Native().commit(`create table source (a, b, n); 
    insert into source select *, 3 from (values ${values});
    ${Object.entries(tables)
      .map(([name, using]) => `create virtual table ${name} using ${using};`)
      .join('')}
    create virtual table empty using fts4(a, content='');
    insert into plain values ${values}; insert into bare values ('x'); insert into odd values ('y');
    insert into options (a, b, lang) select * from source; insert into packed values ('text');
    delete from plain where docid = 2; update options set a = 'new', docid = 90 where docid = 1`);
  const db = await openReader(native.replica.store, { workers: 1 });
  await native.expectSame(db, [
    ...Object.keys(tables).flatMap((name) => [
      `select *, docid, rowid from ${name}`,
      `select name, hidden from pragma_table_xinfo('${name}')`,
      `select * from ${name} where docid = '3'`,
      `select docid from ${name} where rowid > 1 and docid <= 4 order by docid desc`,
      `select docid from ${name} order by docid`,
    ]),
    'select lang from options union all select n from inferred union all select __langid from plain',
    'select s.n, p.title from source s join plain p on p.docid = s.rowid',
    'select name, type from pragma_table_list order by name',
  ]);
  for (const sql of ["plain where plain match 'a'", "options where a match 'a'", 'empty'])
    expect(await failure(db.all(`select * from ${sql}`))).toMatchObject({
      code: 'UNSUPPORTED',
      message: expect.stringContaining('litetap restore'),
    });
  expect(await scalar(db, 'pragma integrity_check(plain)')).toMatch(/^not checked: .* main\.plain/);
});

test.for([512, 65536])('dbstat is that of SQLite, with pages of %i bytes', async (pageSize) => {
  const native = await new Native(
    pageSize,
  ).commit(`create table t (id integer primary key, body); create table e (x);
    create table w (k primary key, v) without rowid; create index i on t (body);
    insert into t select value, printf('%.*c', value * value % 1777 + (value % 97 = 0) * 140000, 'x') from generate_series(1, 200);
    insert into w select body || id, id from t where id < 90; delete from t where id % 7 = 0`);
  const db = await openReader(native.replica.store, { workers: 1 });
  const rows = await native.expectSame(db, [
    'select *, schema, aggregate from dbstat',
    "select * from dbstat('main', 1)",
    "select * from dbstat where name = 'w' order by name, path",
    'select * from dbstat order by name, path',
    'select name, sum(pgsize) from dbstat group by name',
    "select * from dbstat where aggregate = true and name = 'i'",
    "select * from dbstat('nowhere')",
    'select s.name, d.pageno from sqlite_schema s join dbstat d on d.name = s.name where aggregate = 1 order by 1',
  ]);
  expect(rows).toBeGreaterThan(50);
  const before = await db.all('select * from dbstat');
  await native.commit('drop table w');
  await db.refresh();
  expect(await db.all("select * from dbstat('was')", [], { attach: { was: 'txid:1' } })).toEqual(before);
});

test('the percentile functions are those of SQLite, also over windows', async () => {
  const { below, next, pick } = seeded(5);
  const rows = times(200, (i) => `(${i}, ${below(9)}, ${pick([below(20), below(20), next() * 20, null])})`);
  const native = await new Native().commit(`create table t (id, g, x); insert into t values ${rows}`);
  const db = await openReader(native.replica.store, { workers: 1 });
  const calls = ['median(x)', 'percentile(x, 90)', "percentile(x, '0')", 'percentile_cont(x, 0.37)'];
  await native.expectSame(
    db,
    [...calls, 'percentile_disc(x, 0.5)', 'percentile_disc(x, 1)'].flatMap((call) => [
      `select round(${call}, 11) from t group by g`,
      `select ${call} from t where 0`,
      `select round(${call} over (order by id rows between 3 preceding and 1 following), 11) from t`,
      `select round(${call} over (partition by g order by id), 11) from t`,
    ]),
  );
  for (const call of [
    "median('one')",
    "percentile('1', 50)",
    'median(9e999)',
    'percentile(x, 101)',
    'percentile(x, id / 2)',
  ]) {
    const sql = `select ${call} from t`;
    await expect(native.answers([sql])).rejects.toThrow((await failure(db.all(sql))).message);
  }
});

test("REGEXP agrees with the sqlite3 shell's", async () => {
  const texts = ["''", "'abc'", "'a1 b22'", "'ÄÖü'", "'aab_c'", '120', 'null'];
  const native = await new Native().commit(
    `create table t (x); insert into t values ${texts.map((x) => `(${x})`)}`,
  );
  const db = await openReader(native.replica.store, { workers: 1 });
  const patterns = String.raw`b ^a.c$ \d{2} ^[^a-c]+$ (a|Ö)+ü? \bb2 ^$ a{2,3}b\w \s ^...$`.split(' ');
  await native.expectSame(db, [
    ...patterns.map((pattern) => `select x regexp '${pattern}', x not regexp '${pattern}' from t`),
    'select x regexp null from t',
  ]);
});

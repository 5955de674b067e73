// What is sound, what is damaged and what cannot be judged, on databases that an older SQLite wrote.
import { writeFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import Libsql from 'libsql';
import { describe, expect, test } from 'vitest';
import type { SetupConnection } from '../../../src/index.js';
import {
  behindIndex,
  CURRENT,
  check,
  create,
  createWith,
  editPage,
  newPath,
  redefine,
  series,
} from './support.js';

const CLEAN = { faults: [], unchecked: [] };
const matching = (...patterns: RegExp[]) => patterns.map((pattern) => expect.stringMatching(pattern));
const lax = (sql: string) => `pragma ignore_check_constraints = on; ${sql}`;
/** Doubles of every size and length, and ties for rounding. */
const REALS = `${series(3000)} select case i % 4 when 0 then i / 1000.0 + 0.005 when 1 then 1.1 * i
  when 2 then i * 1e15 / 7 else 1.0 / i / i / i end as x from n`;

describe('no false alarm', () => {
  test.for(
    Object.entries({
      'a REAL as text': `create table t (price real, label as ('EUR ' || price)); create index i on t (label);
        insert into t values (1.1 * 3)`,
      'a CHECK on such text': "create table t (x check (x || '' = '3.3')); insert into t values (1.1 * 3)",
      'a REAL in a full-text table': 'create virtual table t using fts5 (x); insert into t values (1.1 * 3)',
      'a case-sensitive LIKE': `create table t (x check (x not like 'a%'));
        create index i on t (x) where x like 'b%'; pragma case_sensitive_like = on; insert into t values ('A'), ('B'), ('b')`,
      'defaults that old rows lack': `create table t (a); insert into t values (1);
        alter table t add b real default 2; alter table t add c text not null default 3; alter table t add d default word;
        alter table t add e default -1.5; alter table t add f int default '7'; alter table t add g default true;
        create index i on t (b, c, e, f, g); create index j on t (d); insert into t (a) values (2)`,
      'numbers at the edges': `create table t (x, r real, unique (x, r)); create index i on t (r desc);
        insert into t select column1, column1 from (values (9223372036854775807), (-9223372036854775808), (9007199254740993),
          (9007199254740992.0), (9223372036854775808.0), (-0.0), (1e999), (-1e999), (2147483648), (-140737488355329), (null), (null))`,
      'odd names and clauses': `create table "a""b" ("rowid" text, [check] check ([check] <> ')' /* ( */) -- c
        , oid, constraint "x y" check ("a""b".oid is not "no column") check (1)); create index "i""" on "a""b" (oid + 1 collate nocase desc, 'rowid');
        insert into "a""b" values ('r', 1, 2)`,
      'keys of every shape': `create table a (x integer primary key desc, y); create table b (x integer, y, primary key (x desc));
        create table c (x text collate nocase, y, z as (y || 'z'), w, primary key (y desc, x, x collate binary), unique (w, x)) without rowid;
        create index i on b (y, x); create index j on c (z, x collate rtrim); create index k on c (w) where y > 1;
        create table d (id integer primary key autoincrement); insert into d default values;
        ${series(300)} insert into a select i, -i from n; insert into b select * from a;
        insert into c select iif(x % 2, 'a', 'B') || x, x % 3, x % 5 from a; analyze`,
      'UTF-16': `pragma encoding = 'utf-16le'; create table t (x text collate nocase unique, n numeric); create index i on t (x || 'é', n);
        insert into t values ('Ā', 'soon'), ('b', '1-2'), ('😀', 1), ('ﬁ', ''), ('A', '.')`,
      'very long rows and keys': `create table t (a, b, n int); create index i on t (b); create table u (k primary key) without rowid;
        ${series(6)} insert into t select zeroblob(300000), hex(zeroblob(100000)) || i, 'text' from n; insert into u select b from t`,
      'every tokenizer': ['unicode61 remove_diacritics 2', 'ascii', 'porter', 'trigram']
        .map(
          (tokenizer, i) => `create virtual table t${i} using fts5 (x, tokenize = '${tokenizer}', prefix = 2);
            ${series(2000)} insert into t${i} select char(i * 5, 97, i * 31 + 128, 32, 769, i) || ' running' from n`,
        )
        .join(';'),
      'text that is nearly a number': `create table t (n numeric, i int, r real);
        insert into t select column1, column1, column1 from (values ('1e'), ('1e+'), ('0x10'), ('1 2'), (' 1 '), ('+.5'), ('-'), ('1_000'),
          ('1e999'), ('1e-999'), ('123456789012345678901234567890'), ('1' || char(0)), ('1.'), (char(11) || '1'), ('Inf'), ('e5'))`,
      'a name that is stored as a blob': `create table t (x); create index i on t (x);
        pragma writable_schema = on; update sqlite_schema set name = cast(name as blob)`,
      'a CHECK that names its rowid or its database':
        'create table t (x check (rowid > 0 and main.t.x > 0)); insert into t values (1)',
      'nothing at all': 'pragma user_version = 1',
    }),
  )('%s is sound', async ([, sql]) => {
    expect(await check(await create(sql))).toEqual(CLEAN);
  });

  test.for([
    'round(x, 2)',
    'round(x * 100)',
    "x || ''",
    'cast(x as text)',
    "cast(x || '' as real)",
    "printf('%.2f', x)",
    'quote(x)',
    'length(x)',
    'json_array(x)',
    "strftime('%f', x, 'unixepoch')",
    'floor(x)',
  ])('%s of a REAL is never damaged: in an index, in its WHERE clause or in a CHECK', async (expression) => {
    const path = await create(
      `create table t (x real, known, v as (${expression}), check (known is ${expression}));
       create index i on t (${expression}); create index j on t (v); create index k on t (x) where known is ${expression};
       insert into t select x, ${expression} from (${REALS})`,
    );
    expect((await check(path)).faults).toEqual([]);
  });

  test('says why it cannot judge', async () => {
    const path = await create(
      `create table t (price, day check (day is date(day))); create index a on t (round(price, 2));
       insert into t values (2.675, '2023-02-31')`,
    );
    expect(await check(path)).toEqual({
      faults: [],
      unchecked: matching(/^CHECK \(day is.*dates/, /^the computed values in index "a".*round\(\)/),
    });
  });

  test('a CHECK that held when the row was written, and reads the clock, is unchecked', async () => {
    const path = await create(
      lax("create table t (due check (due > current_date)); insert into t values ('2001-01-01')"),
    );
    expect(await check(path)).toEqual({ faults: [], unchecked: matching(/depends on when/) });
  });

  test.for([
    ["b like '{%'", "cast('{}' as blob)"],
    ["b glob '{*'", "x'7b7d'"],
    ["cast(b as blob) like '{%'", "'{}'"],
    ["'{' like b", "x'25'"],
  ])('%s of a blob, which builds of SQLite disagree on, is unchecked', async ([condition, value]) => {
    const path = newPath();
    // This build matches blobs, as a default one does.
    new Libsql(path).exec(
      `create table t (b check (${condition})); create index i on t (b) where ${condition};
       create index j on t (${condition}); insert into t values (${value})`,
    );
    const unchecked = matching(
      /^CHECK.*match a blob/,
      /^the computed values in index "j"/,
      /^which rows.*match a blob/,
    );
    expect(await check(path)).toEqual({ faults: [], unchecked });
  });

  test("libSQL's vector index is sound, though its B-tree is empty", async () => {
    const path = newPath();
    new Libsql(path).exec(
      `create table t (e f32_blob(2), n); create index i on t (libsql_vector_idx(e, 'metric=l2')); create index j on t (n);
       insert into t values (vector32('[1, 2]'), 1), (vector32('[3, 4]'), 2)`,
    );
    expect(await check(path)).toEqual({ faults: [], unchecked: matching(/vector index "i"/) });
    const [{ rootpage }] = new Libsql(path)
      .prepare("select rootpage from sqlite_schema where name = 'i'")
      .all();
    expect((await check(editPage(path, rootpage, (page) => page.fill(0)))).faults).toEqual(
      matching(/index "i"/),
    );
  });

  test("the newest SQLite's digits are right whatever the header says", async () => {
    const path = await create(
      "create table t (x); create index i on t (x || ''); insert into t values (1.1 * 3)",
      CURRENT,
    );
    expect(await check(path)).toEqual(CLEAN);
    expect(await check(editPage(path, 1, (page) => page.writeUInt32BE(3_040_001, 96)))).toEqual(CLEAN);
  });

  test('a tokenizer, a module or syntax that we lack is unchecked', async () => {
    const path = await create([
      `create virtual table docs using fts5 (x, tokenize = 'porter'); insert into docs values ('a');
       create virtual table boxes using fts4 (a); create table t (x unique) /**/; insert into t values (1)`,
      redefine('porter', 'klingon'),
    ]);
    const lacking = [/"docs": no such tokenizer: klingon/, /"boxes".*FTS4/];
    expect(await check(path)).toEqual({ faults: [], unchecked: matching(...lacking) });
    await create(redefine('x unique)', 'x unique sharded)'), undefined, path);
    expect((await check(path)).faults).toEqual(matching(/malformed database schema \(t\)/));
    expect(await check(editPage(path, 1, (page) => page.writeUInt32BE(3_099_000, 96)))).toEqual({
      faults: [],
      unchecked: matching(...lacking, /rows of index.*3\.99\.0/, /rows of table "t".*3\.99\.0/),
    });
  });
});

describe("an application's own functions and collations", () => {
  const DEFINITIONS = `
order = lambda a, b: (a > b) - (a < b)
db.create_function('lower', 1, lambda s: s.lower(), deterministic=True)
db.create_function('twice', 1, lambda n: 2 * n, deterministic=True)
db.create_collation('NOCASE', lambda a, b: order(a.lower(), b.lower()))
db.create_collation('backwards', lambda a, b: order(b, a))`;
  const HOOK = `(db) => {
    const order = (a, b) => Number(a > b) - Number(a < b);
    db.function('LOWER', (s) => s.toLowerCase(), { deterministic: true });
    db.function('twice', (n) => 2 * n);
    db.collation('nocase', (a, b) => order(a.toLowerCase(), b.toLowerCase()));
    db.collation('Backwards', (a, b) => order(b, a));
  }`;
  const written = createWith(
    DEFINITIONS,
    `create table names (name text collate backwards primary key, n check (twice(n) > 0)) without rowid;
     create table t (x text check (lower(x) <> 'É1'), n); create index i on t (lower(x));
     create index j on t (x collate nocase); create index k on t (twice(n)); create index l on t (n) where lower(x) = 'é1';
     ${series(40)} insert into t select iif(i % 2, 'É', 'é') || i, i from n; insert into names select * from t`,
  );
  async function hooks() {
    const module = `${newPath()}.mjs`;
    writeFileSync(module, `export default ${HOOK}`);
    const hook: (db: SetupConnection) => void = (await import(module)).default;
    return [hook, pathToFileURL(module)];
  }

  test('are unchecked, each with its reason, unless setup supplies them', async () => {
    expect(await check(await written)).toEqual({
      faults: [],
      unchecked: matching(
        /^CHECK \(lower.*own lower\(\)/,
        /^CHECK \(twice.*no such function: twice/,
        /values in index "i".*own lower\(\)/,
        /values in index "k".*twice/,
        /order of index "j".*NOCASE/,
        /order of table "names".*backwards/,
        /which rows belong in index "l".*own lower\(\)/,
      ),
    });
    for (const setup of await hooks()) expect(await check(await written, { setup })).toEqual(CLEAN);
  });

  test('do not hide a zeroed page, or a row that an index lacks', async () => {
    const zeroed = editPage(await written, 2, (page) => page.fill(0));
    expect((await check(zeroed)).faults).toEqual(matching(/^page 2 of table "names"/));
    const renumbered = editPage(await written, 6, (page) =>
      page.writeUInt8(99, page.readUInt16BE(8 + 2 * 4) + 5),
    );
    expect((await check(renumbered)).faults).toEqual(
      matching(/index k has an entry for row 99/, /row 5 missing from index k/),
    );
  });

  test('once supplied, a wrong value or order is a fault', async () => {
    const [setup] = await hooks();
    const changed = editPage(await written, 4, (page) => page.write('é:', page.indexOf('é9')));
    expect((await check(changed, { setup })).faults).toEqual(['row 9 missing from index i']);
    const swapped = editPage(await written, 2, (page) => page.subarray(8, 12).swap32().swap16());
    expect((await check(swapped, { setup })).faults).toEqual(matching(/"names": its keys are out of order/));
  });

  test("one with another number of arguments than SQLite's leaves the schema sound", async () => {
    const path = await createWith(
      "db.create_function('upper', 2, lambda s, locale: s.upper(), deterministic=True)",
      "create table t (x); create index i on t (upper(x, 'tr')); insert into t values ('a')",
    );
    expect(await check(path)).toEqual({
      faults: [],
      unchecked: matching(/index "i".*wrong number of arguments/),
    });
  });

  test('a hook that fails is refused', async () => {
    const path = await written;
    for (const setup of [
      pathToFileURL(newPath()),
      (db: SetupConnection) => db.exec('nonsense'),
      () => JSON.parse(''),
    ])
      await expect(
        check(await create('create table t (x check (x)); insert into t values (1)'), { setup }),
      ).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    const setup = (db: SetupConnection) => db.function('twice', (_n) => JSON.parse('{'));
    expect((await check(path, { setup })).unchecked).toContainEqual(expect.stringMatching(/index "k".*JSON/));
  });
});

describe('no false comfort', () => {
  test.for([
    ['x > 0', '-1.5'],
    ['length(x) > 3', "'é'"],
    ['x = lower(x)', "'ABC'"],
    ["x like 'http%'", "'ftp://a'"],
    ["x in ('a', 'b')", "'c'"],
    ['json_valid(x)', `'{"a": 1.25'`],
    ['x is date(x)', "'soon'"],
    ['round(x, 2) = x', '1.234'],
    ['x * 2 < 1.5', '0.1 + 0.7'],
  ])('a row that breaks CHECK (%s)', async ([condition, value]) => {
    const path = await create(
      lax(`create table t (x check (${condition}), y check (y)); insert into t values (${value}, null)`),
    );
    expect(await check(path)).toEqual({
      faults: [`CHECK constraint failed in t: (${condition}), in row 1`],
      unchecked: [],
    });
  });

  test('a broken CHECK is found among rows that cannot be judged, and without rowids', async () => {
    const path = await create([
      `create table t (k text primary key, x, y, constraint rounded check (y = round(x, 2))) without rowid;
       insert into t values ('a', 2.675, round(2.675, 2))`,
      lax("insert into t values ('b', 1.5, 7)"),
    ]);
    expect((await check(path)).faults).toEqual([`CHECK constraint failed in t: "rounded", in row 'b'`]);
  });

  test.for([
    ['(x, y)', 'update t set y = 0 where rowid = 7', 'row 7 missing from index i'],
    ['(x)', 'delete from t where rowid = 7', 'index i has an entry for row 7, which is not in its table'],
    ['(round(price, 2))', "insert into t values ('a', 1, 2.675)", 'row 3001 missing from index i'],
    ['(lower(x))', "insert into t values ('É', 1, 1)", 'row 3001 missing from index i'],
    ['(x collate nocase)', 'update t set x = upper(x) where rowid = 7', 'row 7 missing from index i'],
    ['(y + 1)', 'update t set y = 0 where rowid = 7', 'row 7 missing from index i'],
    ["(x) where lower(x) > 'n'", "insert into t values ('z', 1, 2.675)", 'row 3001 missing from index i'],
    [
      '(x) where y > 0',
      'update t set y = 0 where rowid = 7',
      'index i has an entry for row 7, which does not belong in it',
    ],
  ])('an index on %s that missed: %s', async ([definition, change, fault]) => {
    const path = await create([
      `create table t (x, y, price); create index i on t ${definition}; ${series(3000)} insert into t select 'n' || i, i, i + 0.675 from n`,
      ...behindIndex(change as string),
    ]);
    expect((await check(path)).faults).toEqual([fault]);
  });

  test.for([
    ['(x /*1*/)', '(null)', 'not null', /^NULL value in t\.x, in row 1$/],
    ['(x /*1*/)', '(1)', 'text', /^NUMERIC value in t\.x/],
    ['(x /*1*/)', "(' -1.5e3 ')", 'int', /^TEXT value in t\.x/],
    ['(x any /*1*/) strict', "('a')", '', /^non-INT value in t\.x/],
    ['(x, y as (x + 1) /*1*/)', '(null)', 'not null', /^NULL value in t\.y/],
    ['(x); create /*1*/ index i on t (x)', '(1), (1)', '', /must be unique is there twice/],
  ] as const)('a value that its column or index forbids: %s, %s', async ([columns, rows, added, fault]) => {
    const edit = added
      ? redefine('/*1*/', added)
      : `${redefine('any /*1*/', 'int')}; ${redefine('CREATE INDEX', 'CREATE UNIQUE INDEX')}`;
    const path = await create([`create table t ${columns}; insert into t values ${rows}`, edit]);
    expect((await check(path)).faults).toEqual(matching(fault));
  });

  test('a full-text index that differs from its rows', async () => {
    const path = await create(
      "create virtual table t using fts5 (x); insert into t values ('a'); update t_content set c0 = 'b'",
    );
    expect((await check(path)).faults).toEqual(matching(/^the full-text index of "t"/));
  });

  test('an R*Tree whose tables disagree', async () => {
    const path = await create(
      `create virtual table t using rtree (id, a, b); ${series(500)} insert into t select i, i, i + 1 from n`,
    );
    expect(await check(path)).toEqual(CLEAN);
    await create('delete from t_rowid where rowid = 7', undefined, path);
    expect((await check(path)).faults).toEqual(matching(/"t": Mapping \(7 /, /"t": Wrong number of entries/));
  });

  test('a CHECK on a column that does not exist', async () => {
    const path = await create(['create table t (x check (x > 0))', redefine('x > 0', 'y > 0')]);
    expect((await check(path)).faults).toEqual(matching(/no such column: y/));
  });

  test('pages that nothing uses', async () => {
    const path = await create(
      "create table t as select zeroblob(9000); pragma writable_schema = on; delete from sqlite_schema where name = 't'",
    );
    expect((await check(path)).faults).toEqual(['pages 2 to 4 are never used']);
  });
});

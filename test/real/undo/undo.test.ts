// In each case TXID 2 is undone, on the state that it left and on one that has moved on, by both shells and without -bail.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { contents, lines, NativePrimary, SHELLS, shell } from './shells.js';

/** What comes later, and either what the message must say or a query with its rows after the undo. */
type Later = [sql: string, stops: RegExp] | [sql: string, query: string, rows: string[]];
type Case = [before: string, accident: string, ...later: Later[]];

const USERS = `create table users (id integer primary key autoincrement, name text, mail text, fax text);
  insert into users values (1, 'ann', 'a@x', '11'), (2, 'bob', 'b@x', null), (3, 'cy', 'c@x', '33');`;
const POSTS = `create table posts (id integer primary key, body, public);
  create virtual table search using fts5 (body, content = posts, content_rowid = id, tokenize = porter);
  create trigger added after insert on posts when new.public begin insert into search (rowid, body) values (new.id, new.body); end;
  create trigger removed after delete on posts when old.public begin insert into search (search, rowid, body) values ('delete', old.id, old.body); end;
  create trigger edited after update on posts begin
    insert into search (search, rowid, body) select 'delete', old.id, old.body where old.public;
    insert into search (rowid, body) select new.id, new.body where new.public; end;
  insert into posts values (1, 'red fox', 1), (2, 'secret fox', 0), (3, 'blue fox', 1), (4, 'secret dog', 0);`;
const found = (word: string) => `select rowid from search('${word}') order by 1`;
const contentless = (
  options: string,
  rows = "(1, 'they agreed on generalizations', 'red red fox'), (2, 'a fox', null), (3, '', '')",
): Case => [
  `create virtual table search using fts5 (a, b, content = '', ${options}); insert into search (rowid, a, b) values ${rows}`,
  `insert into search (search, rowid, a, b) select 'delete', * from (values ${rows}) where column1 <> 2; insert into search (rowid, a) values (4, 'a new fox')`,
  ["insert into search (rowid, a) values (5, 'late fox')", found('fox'), ['1', '2', '5']],
  ["insert into search (rowid, a) values (1, 'taken')", /a document .* has changed since/],
];

const CASES: Record<string, Case> = {
  'a renamed and an added column': [
    USERS,
    'alter table users rename column mail to email; alter table users add column age',
    [
      "update users set email = 'new' where id = 1; insert into users (email) values ('d@x')",
      'select mail from users',
      ['new', 'b@x', 'c@x', 'd@x'],
    ],
    ['update users set age = 30 where id = 2', /column "age" has later values/],
    ['create view mails as select email from users', /a later view.* uses "email"/],
  ],
  'a renamed column, while its table is written to': [
    USERS,
    "alter table users rename column mail to email; alter table users add column age; update users set email = 'z' where id = 3",
    ["update users set email = 'new' where id = 1", 'select mail from users', ['new', 'b@x', 'c@x']],
  ],
  'a renamed column of an empty table': [
    'create table t (id integer primary key, a)',
    'alter table t rename column a to b',
    ["insert into t values (1, 'x')", 'select a from t', ['x']],
  ],
  'a column whose name another takes': [
    USERS,
    'alter table users rename column fax to old_fax; alter table users add column fax',
    ["insert into users (fax) values ('token')", /column "fax" has later values/],
    ["insert into users (old_fax) values ('44')", 'select fax from users where id = 4', ['44']],
  ],
  'a dropped and an added column': [
    USERS,
    'alter table users drop column fax; alter table users add column token text',
    ["update users set token = 't'", /column "token" has later values/],
    ["insert into users (name) values ('di')", 'select name, fax from users where id > 2', ['cy|33', 'di|']],
  ],
  'two columns that agree by chance': [
    'create table t (id integer primary key, admin); insert into t values (1, 1), (2, 1)',
    'alter table t drop column admin; alter table t add column active; update t set active = 1',
    ['insert into t values (3, 1)', /column "active" has later values/],
  ],
  'a dropped column': [
    USERS,
    'alter table users drop column fax',
    ['alter table users add column age', /definition of table "users" has changed/],
    ['create index by_name on users (name)', /later index or trigger/],
    [
      'insert into users (id) values (50); delete from users where id in (2, 50)',
      'select seq from sqlite_sequence union all select id from users',
      ['50', '1', '3'],
    ],
  ],
  ...Object.fromEntries(
    ['replace', 'ignore', 'rollback', 'fail'].map((policy): [string, Case] => [
      `a deleted row, with "on conflict ${policy}"`,
      [
        `create table t (id integer primary key, email unique on conflict ${policy}); insert into t values (1, 'a'), (2, 'b'); create table z (x)`,
        'delete from t where id = 1; drop table z',
        ["insert into t values (3, 'a')", /t\.email/],
        ["insert into t values (1, 'c')", /a later row has the key/],
      ],
    ]),
  ),
  'an update': [
    USERS,
    "update users set mail = null; update users set name = 'x' where id = 1",
    ["update users set mail = 'new' where id = 2", /a value of .*"mail".* has changed since/],
    [
      "update users set mail = 'b@x', name = 'Bob' where id = 2; delete from users where id = 3; alter table users drop column fax",
      'select name, mail from users',
      ['ann|a@x', 'Bob|b@x'],
    ],
    ['alter table users rename column mail to email', /dropped or renamed since/],
    [
      "create table log (x); create trigger audit after update on users begin insert into log values ('update'); end",
      'select count(*) from log',
      ['3'],
    ],
    ['create trigger purge after update on users begin delete from users where id = 3; end', /later trigger/],
    ["create trigger frozen before update on users begin select raise(rollback, 'frozen'); end", /frozen/],
  ],
  'an insert': [
    USERS,
    "insert into users (name) values ('di'), ('ed')",
    ["update users set name = 'DI' where id = 4", /a row that the script deletes has changed/],
    [
      'alter table users add column age not null default 0; update users set age = 9 where id = 1; delete from users where id = 5',
      'select id, age from users',
      ['1|9', '2|0', '3|0'],
    ],
    [
      'alter table users add column age not null default 0; update users set age = 9 where id = 4',
      /a column that was added since/,
    ],
  ],
  'rows that traded unique values': [
    "create table t (k text primary key, u unique, v); insert into t values ('a', 1, 0), ('b', 2, 0)",
    "update t set u = 3 where k = 'a'; update t set u = 1 where k = 'b'; update t set u = 2 where k = 'a'",
    ["update t set v = 'late'", 'select * from t', ['a|1|late', 'b|2|late']],
  ],
  'a new table': [
    'create table other (x)',
    'create table t (id integer primary key, v); insert into t values (1, 1)',
    ['insert into t values (2, 2)', /table "t" has later rows/],
    ['create table child (id references t)', /a later view, trigger or foreign key uses table "t"/],
    ['drop table t', 'select name from sqlite_schema', ['other']],
  ],
  'a dropped table, whose page another takes': [
    'create table a (x); insert into a values (1)',
    'drop table a; create table b (x)',
    ['insert into b values (2)', /table "b" has later rows/],
    ['create table a (y)', /name of table "a" has been taken/],
  ],
  'a renamed table': [
    USERS,
    "alter table users rename to people; alter table people add column age; update people set name = 'x' where id = 1",
    ["insert into people (name) values ('di')", 'select name from users', ['ann', 'bob', 'cy', 'di']],
  ],
  'a rebuild that changes the rowids of a table with a text key': [
    "create table t (k text primary key, v); insert into t values ('z', 0), ('b', 1), ('a', 2); delete from t where k = 'z'",
    'create table n (k text primary key, v, w); insert into n (k, v) select * from t order by k; drop table t; alter table n rename to t',
    [
      "insert into t (k, v) values ('c', 3); update t set v = 'late' where k = 'a'; delete from t where k = 'b'",
      'select * from t order by k',
      ['a|late', 'c|3'],
    ],
  ],
  'a change of type': [
    'create table t (id integer primary key, zip integer); insert into t values (1, 10)',
    'create table n (id integer primary key, zip text); insert into n select * from t; drop table t; alter table n rename to t',
    ["insert into t values (2, '20')", 'select quote(zip) from t', ['10', '20']],
    ["insert into t values (2, '007')", /does not survive the change of its type/],
  ],
  'an update of a table without a key': [
    "create table t (a, b); insert into t values (0, 0), (1, 'x'), (2, 'y'), (3, 'z'); delete from t where a = 0",
    'update t set b = null',
    ['vacuum', /rowids have changed/],
    ['update t set a = 9 where a = 1', 'select * from t', ['9|x', '2|y', '3|z']],
  ],
  'a transaction in which Litestream moved its own counter': [
    `${USERS} create table _litestream_seq (id integer primary key, seq integer); insert into _litestream_seq values (1, 1)`,
    'delete from users; update _litestream_seq set seq = 2',
    ['update _litestream_seq set seq = 3', 'select seq, count(*) from _litestream_seq, users', ['3|3']],
  ],
  'a rebuild that closes the gaps in a table without a key': [
    "create table t (a, b); insert into t values (0, 0), (1, 'x'), (2, 'x'), (3, 'x'); delete from t where a = 0",
    'create table n (a, b, c); insert into n (a, b) select * from t; drop table t; alter table n rename to t',
    ["update t set b = 'late' where a = 2", /a row whose key the script changes/],
    [
      "insert into t (a, b) values (4, 'late')",
      'select * from t order by a',
      ['1|x', '2|x', '3|x', '4|late'],
    ],
  ],
  'a dropped column that an index was made of': [
    `create table t (id integer primary key, body); create virtual table search using fts5 (body, content = t, content_rowid = id);
     insert into t values (1, 'one'); insert into search (search) values ('rebuild')`,
    'alter table t drop column body',
  ],
  'a renamed index, and a new setting': [
    POSTS,
    "alter table search rename to finder; insert into finder (finder, rank) values ('automerge', 8)",
    ["insert into posts values (6, 'late fox', 1), (7, 'late secret fox', 0)", found('fox'), ['1', '3', '6']],
  ],
  'a key that becomes the rowid, and one that loses it': [
    `create table a (id int primary key, v); insert into a values (9, 1), (4, 2);
     create table b (k text primary key, v); insert into b values ('y', 1), ('x', 2)`,
    `create table n (id integer primary key, v); insert into n select * from a; drop table a; alter table n rename to a;
     create table n (k text primary key, v) without rowid; insert into n select * from b; drop table b; alter table n rename to b`,
    [
      "insert into a values (1, 3); insert into b values ('a', 3)",
      'select sum(v) from a union all select sum(v) from b',
      ['6', '6'],
    ],
  ],
  'changed definitions': [
    'create table t (x); create view v as select 1; create trigger g after insert on t begin select 1; end',
    'drop view v; create view v as select 2; insert into t values (1); pragma user_version = 2',
    ['drop view v; create view v as select 3', /definition of view "v"/],
    ['drop trigger g', /definition of trigger "g"/],
    ['pragma user_version = 3', /user_version has changed/],
  ],
  'CRLF in definitions, and -0.0': [
    `create table t (x default 'a\r\nb',\r\n y); create view v as select 'a\r\nb'; create unique index i on t (x) where x <> '\r\n';
     create trigger g after insert on t begin\r\nselect '\r\n'; end; create table z (a, b); insert into z values (-0.0, 0.0)`,
    'drop view v; drop table t; update z set a = 0.0, b = -0.0',
  ],
  'tables that are only named like shadow tables': [
    `create table posts_content (id integer primary key, body); create virtual table posts using fts5 (body, content = posts_content, content_rowid = id);
     create virtual table search using fts5 (body); create table search_stat (n); insert into search_stat values (1);
     insert into posts_content values (1, 'one'), (2, 'two'), (3, 'three'); insert into posts (rowid, body) values (1, 'one'), (2, 'two')`,
    'update search_stat set n = 2; delete from posts where rowid = 1; delete from posts_content where id = 1',
    [
      "insert into posts_content values (4, 'four'); insert into posts (rowid, body) values (4, 'four')",
      "select rowid from posts('one OR two OR three OR four')",
      ['1', '2', '4'],
    ],
  ],
  'an index of only some rows': [
    POSTS,
    "delete from posts where id < 3; update posts set body = 'oops' where id > 2; insert into posts values (5, 'new fox', 1)",
    ["insert into posts values (6, 'late fox', 1), (7, 'late secret fox', 0)", found('fox'), ['1', '3', '6']],
    ['update posts set public = not public where id in (3, 4)', found('fox OR dog OR oops'), ['1', '4']],
  ],
  'a dropped index of all rows': [
    `${POSTS} update posts set public = 1`,
    'drop trigger added; drop trigger removed; drop trigger edited; drop table search',
    ["insert into posts values (6, 'late fox', 1)", found('late'), ['6']],
  ],
  'an index that holds other text than its table': [
    `create table t (id integer primary key, body); create virtual table search using fts5 (body, content = t, content_rowid = id);
     insert into t values (1, 'new text'); insert into search (rowid, body) values (1, 'old words')`,
    "insert into search (search) values ('rebuild')",
  ],
  'an index of a table whose rowid is taken': [
    `create table t (k text primary key, body); create virtual table search using fts5 (body, content = t);
     insert into t values ('a', 'one'), ('b', 'two'); insert into search (search) values ('rebuild')`,
    "delete from search where rowid = 2; delete from t where k = 'b'",
    [
      "insert into t values ('c', 'three'); insert into search (rowid, body) values (2, 'three')",
      "select k from t where rowid in (select rowid from search('two')) union all select body from search('three')",
      ['b', 'three'],
    ],
  ],
  'a contentless index': contentless('tokenize = porter'),
  'a contentless index without positions': contentless('detail = none'),
  'a contentless index without sizes': contentless('detail = column, columnsize = 0'),
  'a contentless index of trigrams': contentless("tokenize = 'trigram'"),
  'a new contentless index': [
    'create table other (x)',
    "create virtual table search using fts5 (a, content = ''); insert into search (rowid, a) values (1, 'one')",
    ["insert into search (rowid, a) values (2, 'two')", /a document .* has changed since/],
  ],
  'a dropped full-text table with a setting': [
    "create virtual table search using fts5 (a, b unindexed); insert into search values ('one', 1); insert into search (search, rank) values ('rank', 'bm25(2.0)')",
    'drop table search',
    ['create table other (x)', "select v from search_config where k = 'rank'", ['bm25(2.0)']],
  ],
  'FTS4 tables': [
    `create virtual table own using fts4 (a, languageid=lang); insert into own (a, lang) values ('one', 0), ('two', 3);
     create table t (a); insert into t values ('one'), ('two'), ('secret'); create virtual table search using fts4 (a, content=t);
     insert into search (docid, a) select rowid, a from t where a <> 'secret'`,
    "update own set a = 'x' where rowid = 1; delete from own where rowid = 2; delete from search where docid = 1; delete from t where rowid <> 2",
    ['create table other (x)', "select docid from search where search match 'one OR secret'", ['1']],
  ],
  'R*Trees': [
    `create virtual table places using rtree (id, low, high, +name); create virtual table cells using rtree_i32 (id, low, high);
     insert into places select value, value / 7.0, value / 3.0, 'p' || value from generate_series(1, 200); insert into cells values (1, -5, 5)`,
    "delete from places where id % 2; update places set high = 1000, name = null where id = 2; insert into places values (500, 0, 1, 'new'); drop table cells",
    [
      "insert into places values (600, 1, 2, 'late')",
      "select count(*), rtreecheck('places') from places",
      ['201|ok'],
    ],
    ['update places set high = 2000 where id = 2', /a value of .*"high"/],
  ],
};

test.for(Object.entries(CASES))('undoes %s', async ([, [before, accident, ...later]]) => {
  const primary = await NativePrimary.of([before, accident]);
  const [undo = '', redo = ''] = await primary.scripts([2, 1], [1, 2]);
  const states = [contents(primary.pathAt(1)), contents(primary.pathAt(2))];
  for (const program of SHELLS) {
    const path = primary.copyAt(2);
    for (const [i, script] of [undo, redo].entries()) {
      expect(shell(program, path, script), script).toEqual({ isOk: true, stdout: '', stderr: '' });
      expect(contents(path), script).toEqual(states[i]);
    }
    for (const [sql, outcome, rows] of later) {
      const moved = primary.copyAt(2);
      lines(moved, sql, SHELLS[0]);
      const image = readFileSync(moved);
      const { stderr } = shell(program, moved, undo);
      if (typeof outcome === 'string') {
        expect({ sql, stderr, rows: lines(moved, outcome) }, undo).toEqual({ sql, stderr: '', rows });
      } else {
        expect(stderr.split('\n')[0], `${sql}\n${undo}`).toMatch(outcome);
        expect(readFileSync(moved).equals(image), sql).toBe(true);
      }
    }
  }
});

test('names the rows that moved on, and `force` overwrites them', async () => {
  const primary = await NativePrimary.of([
    USERS,
    'update users set mail = null; alter table users add column age',
    "update users set mail = 'new', age = 1 where id = 2",
  ]);
  const [checked = '', forced = ''] = await primary.scripts([2, 1], [2, 1, { force: true }]);
  const path = primary.copyAt(3);
  expect(shell('sqlite3', path, checked, '-bail').stdout).toBe('moved on: "users" "id"=2, column mail\n');
  expect(shell('sqlite3', path, forced).isOk).toBe(true);
  expect(contents(path)).toEqual(contents(primary.pathAt(1)));
});

test('a row whose line is deleted from the script stays as it is', async () => {
  const primary = await NativePrimary.of([
    USERS,
    "delete from users where id < 3; update users set name = 'Cy'; insert into users (name) values ('di')",
  ]);
  const [script = ''] = await primary.scripts([2, 1]);
  const path = primary.copyAt(2);
  expect(shell('sqlite3', path, script.replace(/^.*'(bob|Cy|di)'.*\n/gm, '')).isOk).toBe(true);
  expect(lines(path, 'select name from users')).toEqual(['ann', 'Cy', 'di']);
});

test('`tables` keeps an index of the table in step', async () => {
  const primary = await NativePrimary.of([POSTS, 'delete from posts']);
  const [script = ''] = await primary.scripts([2, 1, { tables: ['posts'] }]);
  const path = primary.copyAt(2);
  expect(shell('sqlite3', path, script).isOk).toBe(true);
  expect(contents(path)).toEqual(contents(primary.pathAt(1)));
});

test('what can be undone only through shadow tables must not have been written to', async () => {
  const insert = (id: number) => `insert into search (docid, a) values (${id}, 'word${id}')`;
  const primary = await NativePrimary.of([
    `create virtual table search using fts4 (a, content=''); ${insert(1)}`,
    insert(2),
    insert(3),
  ]);
  const [script = ''] = await primary.scripts([2, 1]);
  const path = primary.copyAt(2);
  expect(shell(SHELLS[1] as string, path, script, '-cmd', '.dbconfig defensive off').isOk).toBe(true);
  expect(contents(path)).toEqual(contents(primary.pathAt(1)));
  expect(shell('sqlite3', primary.copyAt(3), script).stderr).toContain('has been written to since');
});

test('changes nothing when it is refused the lock, and gets it half way', async () => {
  const primary = await NativePrimary.of([
    USERS,
    'delete from users where id = 1; alter table users drop column fax',
    "update users set name = 'x'; create index late on users (name)",
  ]);
  const [script = ''] = await primary.scripts([2, 1]);
  const path = primary.copyAt(3);
  const start = () => spawn('sqlite3', ['-batch', path]);
  const [writer, applier] = [start(), start()];
  writer.stdin.write("begin immediate; select 'locked';\n");
  await once(writer.stdout, 'data');
  const half = script.indexOf('-- The rows');
  applier.stdin.write(script.slice(0, half));
  expect(String(await once(applier.stderr, 'data'))).toContain('locked');
  await once(writer.stdin.end() && writer, 'close');
  applier.stdout.resume();
  await once(applier.stdin.end(script.slice(half)) && applier, 'close');
  expect(contents(path)).toEqual(contents(primary.pathAt(3)));
});

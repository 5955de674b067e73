// The modules on a cold replica, where statements pause, run ahead on stand-ins, and meet failed reads.
import { expect, test } from 'vitest';
import { failure, openReader } from '../../support/reader.js';
import { Native } from './support.js';

const TABLES = `create virtual table r using rtree(id, x0, x1, y0, y1, +note);
  insert into r select value, x, x + 1, y, y + 1, 'n' || value
  from (select value, value * 7919 % 1009 x, value * 104729 % 997 y from generate_series(1, 30000));
  create virtual table v using vec0(id text primary key, e float[32], n integer, +note text, chunk_size=64);
  insert into v select 'k' || value, (select json_group_array(sin(s.value * d.value)) from generate_series(1, 32) d),
    value % 5, 'n' || value from generate_series(1, 2000) s;
  create virtual table f using fts4(body); insert into f select printf('%.300c', 'x') || value from generate_series(1, 2000)`;
const WINDOW = 'select id from r where x1 >= 400 and x0 <= 600 and y1 >= 300 and y0 <= 500';
const STATEMENTS = [
  WINDOW,
  WINDOW.replace('id', '*'),
  'select * from r where id in (5, 7000, 21000)',
  "select *, distance from v where e match (select e from v where id = 'k77') and k = 5 and n > 1",
  'select id, n, note from v',
  'select length(body) from f where docid in (1, 900, 1800)',
  'select name, sum(payload) from dbstat group by 1',
];

test('each gives the native answer when cold, and after a read that failed', async () => {
  const native = await new Native().commit(TABLES);
  const { store } = native.replica;
  for (const sql of STATEMENTS) {
    await native.expectSame(await openReader(store, { workers: 1 }), [sql]);
    const db = await openReader(store, { workers: 1 });
    await db.all('select count(*) from sqlite_schema');
    store.intercept = () => 'STORE_DENIED';
    expect((await failure(db.all(sql))).code, sql).toBe('STORE_DENIED');
    store.intercept = undefined;
    await native.expectSame(db, [sql]);
  }
});

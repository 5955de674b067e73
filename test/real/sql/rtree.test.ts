import { expect, test } from 'vitest';
import { failure, openReader, scalar } from '../../support/reader.js';
import { Native, seeded, times } from './support.js';

const ODD_VALUES = [
  "'12'",
  "'text'",
  'null',
  "x'00'",
  '9e999',
  '-9e999',
  '9007199254740993',
  '0.1',
  '16777217',
];

test.for([
  ['rtree', 1],
  ['rtree', 2],
  ['rtree_i32', 3],
] as const)('%s with %i dimensions answers as the native module does', async ([module, dimensions]) => {
  const { next, below, pick } = seeded(dimensions);
  const columns = times(2 * dimensions, (i) => `c${i}`);
  const number = () => (below(3) ? below(200) - 100 : next() * 200 - 100);
  const box = () => times(dimensions, number).flatMap((least) => [least, least + below(3) * next() * 9]);
  const insert = (from: number, count: number) =>
    `insert into r values ${times(count, (i) => `(${from + i}, ${box()}, ${pick(ODD_VALUES)}, 'n${i}')`)}`;
  const term = () =>
    `${pick(['id', ...columns, ...columns])} ${pick(['=', '<', '<=', '>', '>=', '!=', '>', '<'])} ${below(9) ? number() : pick(ODD_VALUES)}`;
  const statements = () => [
    'select *, rowid from r',
    "select * from pragma_table_xinfo('r')",
    'select name, type, ncol from pragma_table_list order by name',
    'pragma integrity_check',
    'select * from r where c0 = (select c0 from r where id = 7) and c1 >= (select c1 from r where id = 7)',
    'select a.id, b.id from r a, r b where a.id in (5, 6, 900) and b.c0 <= a.c1 and b.c1 >= a.c0 order by 1, 2',
    'select p.name, r.* from p left join r using (id) order by p.rowid',
    ...[...ODD_VALUES, '3', '3.0', '3.5', '-9223372036854775808'].map(
      (id) => `select * from r where id = ${id}`,
    ),
    ...times(
      60,
      () => `select * from r where ${times(1 + below(4), term).join(' and ')} order by id limit 40`,
    ),
  ];

  const native = await new Native(1024).commit(`
    create virtual table r using ${module}(id, ${columns}, +"odd one", +label text);
    create table p (id, name); insert into p values (1, 'a'), (null, 'b'), (5000, 'c'), ('2', 'd');
    ${insert(1, 900)}; insert into r values (-9223372036854775808, ${times(2 * dimensions, () => 16777217)}, 1, 2)`);
  const db = await openReader(native.replica.store, { workers: 1 });
  expect(await native.expectSame(db, statements())).toBeGreaterThan(1500);
  const before = await db.all('select * from r');

  await native.commit(`delete from r where id % 3 = 0; update r set c1 = c1 + 30, label = 'x' where id % 5 = 0;
    ${insert(2000, 200)}`);
  await db.refresh();
  await native.expectSame(db, statements());
  expect(await db.all('select * from was.r', [], { attach: { was: 'txid:1' } })).toEqual(before);
  expect((await failure(db.all('delete from r'))).code).toBe('READ_ONLY');
});

const BOXES = (count: number) => `create virtual table r using rtree(id, x0, x1, y0, y1);
  insert into r select value, value * 7919 % 1000, value * 7919 % 1000 + 1, value * 104729 % 997, value * 104729 % 997 + 1
  from generate_series(1, ${count})`;

test.for([
  'delete from r_node where nodeno = 3',
  'delete from r_rowid where rowid = 9',
  'update r_parent set parentnode = 2 where nodeno = 4',
  'update r_rowid set nodeno = nodeno + 1 where rowid < 3',
  "update r_node set data = unhex(substr(hex(data), 1, 24) || '7f000000' || substr(hex(data), 33)) where nodeno = 2",
  "update r_node set data = unhex(substr(hex(data), 1, 24) || 'ff000000' || substr(hex(data), 33)) where nodeno = 2",
  "update r_node set data = unhex('0000ffff' || substr(hex(data), 9)) where nodeno = 2",
])('integrity_check finds what rtreecheck does after: %s', async (damage) => {
  const native = await new Native().commit(`${BOXES(300)}; ${damage}`);
  const db = await openReader(native.replica.store, { workers: 1 });
  const [[[complaints]]] = await native.answers(["select hex(rtreecheck('r'))"]);
  expect(await scalar(db, 'pragma integrity_check')).toBe(
    `In RTree main.r:\n${Buffer.from(complaints, 'hex')}`,
  );
  if (/^delete from r_node|ffff/.test(damage))
    expect((await failure(db.all('select count(*) from r'))).code).toBe('DATABASE_CORRUPT');
});

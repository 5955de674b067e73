import { expect, test } from 'vitest';
import { failure, openReader, scalar } from '../../support/reader.js';
import { Native, seeded, times } from './support.js';

const WORDS = ['', 'a', 'twelve bytes', 'thirteen byte', 'twelve bytes and more', 'é', 'zebra'];

test.for([
  ['rowid', '', 'l2'],
  ['id', 'id integer primary key,', 'cosine'],
  ['id', 'id text primary key,', 'L1'],
])('vec0 answers as sqlite-vec does, keyed by %s %s with %s', async ([key, declared, metric]) => {
  const { next, below, pick } = seeded(declared.length);
  const id = (number: number) => (declared.includes('text') ? `'k${number}'` : number * 1000003);
  const vectors = {
    f: () => `'[${times(19, () => (next() * 2 - 1).toFixed(4))}]'`,
    i: () => `vec_int8('[${times(5, () => below(256) - 128)}]')`,
    b: () => `vec_bit(x'${times(3, () => (256 + below(256)).toString(16).slice(1)).join('')}')`,
  };
  const scalars = {
    tenant: () => below(3),
    region: () => pick(["'eu'", "'us'"]),
    n: () => below(9) - 4,
    r: () => (below(20) / 4).toFixed(2),
    ok: () => below(2),
    word: () => `'${pick(WORDS)}'`,
  };
  const makers = { ...vectors, ...scalars, note: () => pick(["'text'", 'null']), raw: () => "x'00ff'" };
  const insert = (from: number, count: number) =>
    times(count, (i) => {
      const values = Object.values(makers).map((make) => make());
      return `insert into v (${key}, ${Object.keys(makers)}) values (${id(from + i)}, ${values})`;
    }).join(';');
  const filter = () => {
    const name = pick([...Object.keys(scalars), 'distance', key]);
    if (name === key) return `${key} in (${times(60, () => id(1 + 3 * below(60)))})`;
    if (name === 'distance') return `distance ${pick(['<', '>='])} ${pick([1, 3.4, 11, 150])}`;
    if (/^(n|word|tenant)$/.test(name) && below(3) === 0) return `${name} in (${times(2, scalars[name])})`;
    // sqlite-vec orders text by its first 12 bytes in some cases, so only equality has an oracle.
    return `${name} ${pick(/ok|word/.test(name) ? ['=', '!='] : ['=', '!=', '<', '<=', '>', '>='])} ${scalars[name]()}`;
  };
  const search = () => {
    const column = pick(Object.keys(vectors));
    const filters = times(below(3), filter).filter((one, i) => i === 0 || !one.startsWith(`${key} in`));
    const where = [`${column} match ${vectors[column]()}`, ...filters].join(' and ');
    const ending =
      filters.some((one) => one.includes(' in ')) || below(2) ? 'and k =' : 'order by distance limit';
    return `select *, distance from v where ${where} ${ending} ${pick([0, 1, 5, 30])}`;
  };
  const statements = () => [
    'select *, distance, k from v',
    "select * from pragma_table_xinfo('v')",
    'select name, type from pragma_table_list order by name',
    'select vec_to_json(f), vec_to_json(i), vec_to_json(b), vec_type(b) from v',
    `select * from v where ${key} in (${id(1)}, ${id(2)}, ${id(4000)})`,
    `select ${key} from v where word like 't%' and note is null`,
    `select d.title, distance from v join d on d.id = v.${key} where f match ${vectors.f()} and k = 90 order by distance`,
    `select b.${key}, b.distance from v a, v b where a.${key} = ${id(4)} and b.i match a.i and b.k = 3`,
    ...times(70, search),
  ];

  const native = await new Native().commit(`create virtual table v using vec0(${declared}
      f float[19] distance_metric=${metric}, tenant integer partition key, n integer, +note text,
      i int8[5] distance_metric=${metric}, r float, ok boolean, word text, b bit[24], region text partition key,
      +raw blob, chunk_size=16);
    create table d (id, title); insert into d values ${times(20, (i) => `(${id(i)}, 't${i}')`)}; ${insert(1, 200)}`);
  const db = await openReader(native.replica.store, { workers: 1 });
  expect(await native.expectSame(db, statements())).toBeGreaterThan(500);
  const before = await db.all('select * from v');

  const changes = times(60, (i) => [
    `delete from v where ${key} = ${id(3 * i + 2)}`,
    `update v set f = ${vectors.f()}, word = ${scalars.word()}, note = 'new' where ${key} = ${id(3 * i + 3)}`,
  ]);
  await native.commit(`${changes.flat().join(';')}; ${insert(300, 30)}`);
  await db.refresh();
  await native.expectSame(db, statements());
  expect(await db.all('select * from was.v', [], { attach: { was: 'txid:1' } })).toEqual(before);
});

test("the scalar functions are sqlite-vec's", async () => {
  const native = await new Native().commit('create table t (x)');
  const db = await openReader(native.replica.store, { workers: 1 });
  const floats = [
    "'[0.1, -2, 3e4, 4, 0, -0.7, 1e-9, 1]'",
    "' [1,2,3,4,5,6,7,-8.25] '",
    "json('[1e20,3e9,1,1,1,1,1,1]')",
  ];
  const integers = ["vec_int8('[1,-2,3,4,5,6,7,127]')", "vec_int8(x'0080ff0102030405')"];
  const bits = ["vec_bit(x'0ff1')", "vec_bit(x'aa00')"];
  const pairs = (list: string[]) => list.flatMap((a) => list.map((b) => `${a}, ${b}`));
  const calls = [
    ...[...floats, ...integers, ...bits].flatMap((v) => [
      `vec_length(${v})`,
      `vec_type(${v})`,
      `vec_to_json(${v})`,
      `vec_to_json(vec_slice(${v}, 0, 8))`,
    ]),
    ...floats.flatMap((v) => [`vec_f32(${v})`, `vec_normalize(${v})`, `vec_quantize_int8(${v}, 'unit')`]),
    ...[...floats, ...integers].map((v) => `vec_to_json(vec_quantize_binary(${v}))`),
    ...[...pairs(floats), ...pairs(integers)].flatMap((two) =>
      ['l1', 'l2', 'cosine'].map((m) => `vec_distance_${m}(${two})`),
    ),
    ...pairs(bits).map((two) => `vec_distance_hamming(${two})`),
    "json_array(vec_to_json('[1]'))",
  ];
  await native.expectSame(
    db,
    calls.map((call) => `select ${call}`),
  );
  const bad = ["vec_f32('[]')", "vec_f32('[1,a]')", "vec_f32(x'00')", 'vec_f32(null)', "vec_int8('[128]')"];
  for (const call of [...bad, "vec_distance_l2('[1]', '[1,2]')", "vec_distance_hamming('[1]', '[1]')"]) {
    await expect(native.answers([`select ${call}`])).rejects.toThrow();
    expect((await failure(db.all(`select ${call}`))).code).toBe('SQL_ERROR');
  }
});

test('what vec0 cannot do is an error', async () => {
  const table = (name: string) => `create virtual table ${name} using vec0(e float[2], word text, +note text);
    insert into ${name} values (1, '[1,2]', 'twelve bytes!', 'b'), (2, '[2,2]', 'twelve bytes', 'b');`;
  const native = await new Native().commit(`${['v', 'newer', 'indexed_', 'broken'].map(table).join('')}
    update newer_info set value = 2 where key = 'CREATE_VERSION_MINOR'; update broken_vector_chunks00 set vectors = x'00';
    pragma writable_schema = on;
    update sqlite_schema set sql = replace(sql, '[2]', '[2] indexed by diskann()') where name = 'indexed_'`);
  const db = await openReader(native.replica.store, { workers: 1 });
  const search = "select rowid from v where e match '[0,0]'";
  for (const [sql, code, message] of [
    [search, 'SQL_ERROR', /needs `k = \?`/],
    [`${search} order by distance desc limit 1`, 'SQL_ERROR', /needs `k = \?`/],
    [`${search} and k = 5000`, 'SQL_ERROR', /from 0 to 4096/],
    [`${search} and k = 1 and note = 'b'`, 'SQL_ERROR', /auxiliary/],
    [`${search} and k = 1 and word like 'a%'`, 'SQL_ERROR', /filtered only by/],
    ["select * from v where e match '[1]' and k = 1", 'SQL_ERROR', /float32\[2\].* float32\[1\]/],
    ['select * from newer', 'UNSUPPORTED', /CREATE_VERSION_MINOR 2/],
    ['select * from indexed_', 'UNSUPPORTED', /diskann/],
    ['select * from broken', 'DATABASE_CORRUPT', /cut short/],
  ] as const)
    expect(await failure(db.all(sql)), sql).toMatchObject({ code, message: expect.stringMatching(message) });
  expect(await scalar(db, `${search} order by distance limit 1 offset 1`)).toBe(2);
  expect(await scalar(db, `${search} and k = 1 and word <= 'twelve bytes'`)).toBe(2);
  expect(await scalar(db, "select count(*) from pragma_table_list where type = 'virtual'")).toBe(4);
});

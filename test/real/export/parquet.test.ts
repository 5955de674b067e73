// Parquet, as DuckDB reads it, against what Python's sqlite3 reads in the original.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { exportAll, exportDatabase } from '../../../src/index.js';
import { addTenant } from '../../directory/support.js';
import { MemoryStore } from '../../support/memory-store.js';
import { newPath, series } from '../verify/support.js';
import { original, python } from './support.js';

/** Gives each table's types, and its rows that differ. `repr` tells 1 from 1.0, and 0.0 from -0.0. */
const COMPARE = `
db = sqlite3.connect(sys.argv[1])
class Text(bytes):
    def __repr__(self): return 'text ' + self.hex()
db.text_factory = Text
def plain(value):
    if isinstance(value, dict):
        (kind, value), = [item for item in value.items() if item[1] is not None]
        if kind == 'invalid_text': return Text(value)
    return Text(value.encode()) if isinstance(value, str) else value
found = {}
for table in json.load(open(sys.argv[2] + '/manifest.json'))['tables']:
    ours = duckdb.read_parquet(sys.argv[2] + '/' + table['file'])
    types = [str(type) for type in ours.types]
    widened = lambda value, type: float(value) if type == 'DOUBLE' and isinstance(value, int) and float(value) == value else value
    theirs = [repr(list(map(widened, row, types))) for row in db.execute('select * from "%s" not indexed' % table['name'].replace('"', '""'))]
    rows = [repr(list(map(plain, row))) for row in ours.fetchall()]
    assert len(rows) == len(theirs) == table['rows']
    found[table['name']] = [dict(zip(ours.columns, types)), [pair for pair in zip(rows, theirs) if pair[0] != pair[1]][:3]]
answer(found)`;

async function exported(sql: string) {
  const [{ path, store }, folder] = [await original(sql), newPath().replace('.db', '')];
  await exportDatabase(store, folder);
  return { folder, tables: await python(COMPARE, path, folder) };
}

test('no value is lost or altered', async () => {
  const { tables } = await exported(`
    create table plain (i integer, r real, t text, b blob, price decimal(8, 2), twice as (r * 2));
    insert into plain values (9223372036854775807, 1e999, '', x'', 10), (-9223372036854775808, 5e-324, 'a' || char(0, 65279) || '🎉', x'00ff', 10.5),
      (null, null, null, null, null), (0, 10, char(65279, 65533), zeroblob(3000000), -1);
    create table mixed (x, wide numeric, zero, bad text);
    insert into mixed values (1, 9007199254740993, 0.0, 'ok'), (1.0, 0.5, -0.0, cast(x'ff61' as text)), ('1', null, 0.0, null), (x'31', 1, 0.0, ''), (null, 2, 0.0, 'ok');
    create table empty (id integer primary key, at datetime, "a.b" real, is_on boolean);
    create table "../we""ird" ("" text primary key, "__proto__") without rowid; insert into "../we""ird" values ('k', 1);
    create virtual table docs using fts5 (body); insert into docs values ('hello')`);
  expect(tables).toEqual({
    plain: [{ i: 'BIGINT', r: 'DOUBLE', t: 'VARCHAR', b: 'BLOB', price: 'DOUBLE', twice: 'DOUBLE' }, []],
    mixed: [
      {
        x: 'STRUCT("integer" BIGINT, "real" DOUBLE, "text" VARCHAR, blob BLOB)',
        wide: 'STRUCT("integer" BIGINT, "real" DOUBLE)',
        zero: 'DOUBLE',
        bad: 'STRUCT("text" VARCHAR, invalid_text BLOB)',
      },
      [],
    ],
    empty: [{ id: 'BIGINT', at: 'VARCHAR', 'a.b': 'DOUBLE', is_on: 'BIGINT' }, []],
    '../we"ird': [expect.anything(), []],
    docs: [{ body: 'VARCHAR' }, []],
  });
});

test('an odd value changes its column’s type, however late it comes, and filters find their rows', async () => {
  const { folder, tables } = await exported(`
    create table t (id integer primary key, n integer, cents integer, late, kind text, padding);
    ${series(30_000)} insert into t select i, i, i, null, 'kind ' || (i / 4000), printf('%.600c', 'x') || i from n;
    update t set n = 'many' where id = 30000; update t set cents = 0.5, late = 7 where id = 17000`);
  const types = { n: 'STRUCT("integer" BIGINT, "text" VARCHAR)', cents: 'DOUBLE', late: 'BIGINT' };
  expect(tables.t).toEqual([expect.objectContaining(types), []]);
  const program = `answer(duckdb.execute("""select (select num_row_groups > 2 from parquet_file_metadata($1)),
    (select count(*) from read_parquet($1) where kind = 'kind 6'), (select id from read_parquet($1) where id = 29999)""", sys.argv[1:]).fetchone())`;
  expect(await python(program, join(folder, 't.parquet'))).toEqual([true, 4000, 29999]);
});

test('a directory reads as one table, in types that fit every database', async () => {
  const [store, folder] = [new MemoryStore(), newPath().replace('.db', '')];
  const tenants = { 'a.db': '1', 'eu/b=c.db': '2.5', 'z.db': 'null' };
  for (const [name, value] of Object.entries(tenants))
    await (await addTenant(store, name)).commit(
      `create table t (n integer, database); insert into t values (${value}, 'own')`,
    );
  await exportAll(store, folder, { concurrency: 1 });
  const program = `answer(duckdb.execute('select database, n, "database:1" from read_parquet(?) order by 1', sys.argv[1:]).fetchall())`;
  expect(await python(program, join(folder, 't/*/*.parquet'))).toEqual([
    ['a.db', 1, 'own'],
    ['eu/b=c.db', 2.5, 'own'],
    ['z.db', null, 'own'],
  ]);
});

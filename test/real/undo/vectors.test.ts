// Diffs and undo on the rows of sqlite-vec's tables. The native extension writes them, and applies the scripts.
import { expect, test } from 'vitest';
import { diff, open } from '../../../src/index.js';
import { scriptOf } from '../../history/dump.js';
import { all, series, txid } from '../../service/support.js';
import { seed } from '../../support/mutations.js';
import { Native } from '../sql/support.js';
import { Random } from './random.js';

const UNDO = { from: txid(1), to: txid(2), reverse: true };
const KEYS = [
  { declared: '', name: 'rowid', of: (n: number) => `${n}` },
  { declared: 'id integer primary key,', name: 'id', of: (n: number) => `${n}` },
  { declared: 'id text primary key,', name: 'id', of: (n: number) => `'k${n}'` },
];
const COLUMNS = `floats float[2], small int8[2], bits bit[8], shard integer partition key,
  title text, score float, seen boolean, +note text, chunk_size=8`;
const NAMES = ['floats', 'small', 'bits', 'shard', 'title', 'score', 'seen', 'note'];

test.for(Array.from({ length: Number(process.env.LITETAP_RUNS ?? 3) }, (_, i) => seed + i))(
  'shows the rows that changed, undoes them and keeps later ones, seed %i',
  async (number) => {
    const [random, key] = [new Random(number), KEYS[number % KEYS.length] as (typeof KEYS)[0]];
    const value = () => random.below(100);
    const title = () => `'${'title '.repeat(random.below(4))}${value()}'`;
    const insert = (n: number) =>
      `insert into v (${key.name}, ${NAMES}) values (${key.of(n)}, '[${value()}, 0.5]', vec_int8('[${value()}, -1]'),
      vec_bit(x'${(16 + value()).toString(16)}'), ${n % 2 || random.below(2)}, ${title()}, ${value()}.5, ${random.below(2)}, ${random.pick([title(), 'null'])});`;
    const [keys, where] = [
      Array.from({ length: 30 }, (_, i) => i + 1),
      (n: number) => `where ${key.name} = ${key.of(n)};`,
    ];
    const slip = (n: number) =>
      random.pick([
        () => '',
        () => '',
        () => `delete from v ${where(n)}`,
        () => `delete from v ${where(n)} ${insert(n)}`,
        () => `update v set floats = '[${value()}, 9]' ${where(n)}`,
        () => `update v set title = ${title()}, seen = ${random.below(2)} ${where(n)}`,
        () => `update v set note = ${title()} ${where(n)}`,
        () => insert(100 + n),
      ])();
    const native = new Native(1024);
    const read = async () => (await native.answers([`select ${key.name}, ${NAMES} from v order by 1`]))[0];
    await native.commit(`create virtual table v using vec0 (${key.declared} ${COLUMNS}); create table v_notes (x);
      ${keys.map(insert).join('\n')}`);
    const before = await read();
    await native.commit(`${keys.map(slip).join('\n')} insert into v_notes values (1)`);
    const after = await read();

    const changes = await all(diff(native.replica.store, { from: txid(1), integers: 'bigint' }));
    const only = (rows: unknown[][], others: unknown[][]) =>
      rows.filter((row) => !others.some((other) => String(other) === String(row)));
    const side = (which: 'old' | 'new') =>
      changes.flatMap((change) =>
        'table' in change && change.table === 'v' && change[which] ? [Object.values(change[which])] : [],
      );
    expect(new Set(side('old'))).toEqual(new Set(only(before, after)));
    expect(new Set(side('new'))).toEqual(new Set(only(after, before)));
    expect(changes.at(-1)).toMatchObject({ table: 'v_notes' });

    await native.commit(`${insert(200)} ${insert(201)}`);
    const later = only(await read(), after);
    await native.answers([await scriptOf(native.replica.store, UNDO)]);
    expect(new Set(await read())).toEqual(new Set([...before, ...later]));
  },
);

test('one deleted vector makes a short script, which a later insert does not stop', async () => {
  const native = new Native();
  const insert = (first: number, count: number) =>
    `${series(count)} insert into v (rowid, e) select ${first} + i, vec_f32(cast(printf('%.*c', 3072, char(64 + i % 26)) as blob)) from n`;
  await native.commit(`create virtual table v using vec0 (e float[768]); ${insert(0, 20)}`);
  const nearest = 'select rowid from v where e match (select e from v where rowid = 8) and k = 3';
  const expected = await native.answers([nearest]);
  await native.commit('delete from v where rowid in (7, 9)');
  await native.commit(insert(40, 1));
  const script = await scriptOf(native.replica.store, { ...UNDO, rows: 'v where rowid < 20' });
  expect(script.length).toBeLessThan(20_000);
  await native.answers([script]);
  expect(await native.answers([nearest, 'select count(*) from v'])).toEqual([...expected, [[21n]]]);
});

test('a vector that has changed since stops the script, and a dropped table comes back', async () => {
  const native = new Native();
  const set = (vector: string) => `delete from v; insert into v (rowid, e) values (1, vec_int8('${vector}'))`;
  await native.commit(`create virtual table v using vec0 (e int8[2]); ${set('[1, 2]')}`);
  await native.commit(set('[3, 4]'));
  await native.commit(set('[5, 6]'));
  await expect(native.answers([await scriptOf(native.replica.store, UNDO)])).rejects.toThrow(
    'has changed since',
  );
  const db = await open(native.replica.store, { workers: 1 });
  const versions = await db.all(
    'select _change, hex(e) as e from litestream_history_v where rowid = 1 order by _txid',
  );
  await db.close();
  expect(versions.map(Object.values).join(' ')).toBe('present,0102 update,0304 update,0506');
  await native.commit('drop table v; create table other (x)');
  await native.answers([await scriptOf(native.replica.store, { from: txid(3), reverse: true })]);
  expect(await native.answers(['select vec_to_json(e) from v'])).toEqual([[['[5,6]']]]);
});

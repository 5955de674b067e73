// What the page does with values by itself is checked against SQLite.
import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { parseDashboard } from '../../src/config/dashboard.js';
import { panelYaml } from '../../src/console/query/exports.js';
import { bindings, parametersOf, parseValue, withValues } from '../../src/console/query/parameters.js';
import { sortRows } from '../../src/console/result/sort.js';
import { valueSql } from '../../src/console/result/values.js';
import { type Database, open } from '../../src/index.js';
import { decodeParams } from '../../src/service/operations/json.js';
import type { Value } from '../../src/service/operations/replies.js';
import { ReplicaBuilder } from '../support/replica-builder.js';

const replica = new ReplicaBuilder();
let db: Database;
beforeAll(async () => {
  await replica.commit('create table t (x)');
  db = await open(replica.store, { workers: 1 });
});
afterAll(async () => {
  await db.close();
  await replica.close();
});

async function rowsOf(sql: string, given?: readonly Value[]) {
  return (await db.query(sql, decodeParams(given), { rowMode: 'array', integers: 'bigint' })).rows;
}

const values = fc.oneof<fc.Arbitrary<Value>[]>(
  fc.constantFrom(
    null,
    { $float: 'Infinity' },
    { $float: '-Infinity' },
    2 ** 53,
    'a\0b',
    "'",
    '\uff5e',
    '😀',
  ),
  fc.integer({ min: -40, max: 40 }).map((quarters) => quarters / 4),
  fc.bigInt(2n ** 53n, 2n ** 53n + 3n).map((big) => ({ $int: String(big) })),
  fc.string({ unit: 'binary', maxLength: 2 }),
  fc.uint8Array({ maxLength: 2, max: 1 }).map((bytes) => ({ $blob: Buffer.from(bytes).toString('base64') })),
);

test('rows sort as ORDER BY sorts them', async () => {
  const lists = fc.array(values, { minLength: 1, maxLength: 30, size: 'max' });
  const sortsAlike = fc.asyncProperty(lists, fc.boolean(), async (list, isUp) => {
    const rows = list.map((value, place) => [value, place]);
    const tuples = list.map((value, place) => `(${valueSql(value)}, ${place})`);
    const sql = `select column2 from (values ${tuples}) order by column1 ${isUp ? 'asc' : 'desc'}, column2`;
    const sorted = sortRows(rows, isUp ? 1 : -1);
    expect(sorted.map(([, place]) => [BigInt(place as number)])).toEqual(await rowsOf(sql));
  });
  await fc.assert(sortsAlike, { seed: 1 });
});

test('parameters are numbered as SQLite numbers them, bound or written in', async () => {
  const terms = [
    '?',
    '?1',
    '?4',
    ':a',
    '@a',
    '$é',
    ':a',
    `':b?'`,
    '1 /* ? */',
    '2 as "?"',
    '3 as [:c]',
    '4 as a$b',
    '5 -- ?\n',
    '6-?',
    '7 / ?',
  ];
  const agree = fc.asyncProperty(fc.array(fc.constantFrom(...terms), { minLength: 1 }), async (list) => {
    const sql = `select ${list.join(', ')}`;
    const typed = Object.fromEntries(
      [...parametersOf(sql)].map(([name, number]) => [name, `-${number}${number % 2 ? '.0' : ''}`]),
    );
    const bound = await rowsOf(sql, bindings(sql, typed));
    expect(bound[0]).not.toContain(null);
    expect(bound).toEqual(await rowsOf(withValues(sql, typed)));
  });
  await fc.assert(agree, { seed: 1 });
});

test.for([
  ['', null],
  ['Null', null],
  [' 7 ', { $int: '7' }],
  ['-9223372036854775808', { $int: '-9223372036854775808' }],
  ['9223372036854775808', '9223372036854775808'],
  ['007', '007'],
  ['-.5e3', { $float: '-.5e3' }],
  ['e5', 'e5'],
  ['12e4', '12e4'],
  ['2025-03-09', '2025-03-09'],
  [`'7'`, '7'],
  [`''`, ''],
  [`it's`, `it's`],
  [`X'00fF'`, { $blob: 'AP8=' }],
] as const)('the parameter %j is %j', ([typed, value]) => {
  expect(parseValue(typed)).toEqual(value);
});

test('a copied panel reads back the same, whatever its text', () => {
  const odd = fc.constantFrom(
    '\n',
    '\r',
    '\t',
    ' ',
    '#',
    ': ',
    '"',
    '\\',
    '\u0085',
    '\u2028',
    '\x7f',
    'é',
    '---',
  );
  const text = fc.string({ unit: odd }).map((inside) => `a${inside}z`);
  const readsBack = fc.property(text, text, (title, inside) => {
    const panel = { title, sql: `select '${inside}'`, view: 'line' } as const;
    expect(parseDashboard('a.yml', `panels:\n${panelYaml(panel)}`).panels).toEqual([panel]);
  });
  fc.assert(readsBack, { seed: 1, numRuns: 300 });
});

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { mappingOf } from '../../src/history/compare/mapping.js';
import { matchRows } from '../../src/history/compare/matching.js';
import { StoredRow } from '../../src/history/compare/rows.js';
import type { Table } from '../../src/sqlite/schema/model.js';
import { all } from '../service/support.js';
import { seed } from '../support/mutations.js';

const table: Table = {
  type: 'table',
  name: 't',
  parent: 't',
  root: 2,
  sql: 'CREATE TABLE t (k primary key, v)',
  columns: ['k', 'v'].map((name, field) => ({
    name,
    field,
    affinity: 'BLOB',
    default: null,
    isNullable: true,
  })),
  names: ['k', 'v'],
  fields: 2,
  key: [{ column: 0, collation: 'binary', isDescending: false }],
  withoutRowid: false,
  unique: new Set([0]),
};

test('each key comes once, with both of its rows, however little memory the rows may wait in', async () => {
  const rows = fc.uniqueArray(fc.tuple(fc.nat(127), fc.nat(1)), {
    selector: ([key]) => key,
    maxLength: 120,
    size: 'max',
  });
  const property = fc.asyncProperty(rows, rows, fc.nat(40_000), async (olds, news, mostWaitingBytes) => {
    async function* read(list: [number, number][]) {
      for (const [i, [key, value]] of list.entries())
        yield new StoredRow(table, BigInt(i), Uint8Array.of(3, 1, 1, key, value));
    }
    const pairs = await all(
      matchRows({
        tables: { old: table, new: table },
        mapping: mappingOf(table, table, [0, 1]),
        encoding: 'utf-8',
        read: () => ({ old: read(olds), new: read(news) }),
        mostWaitingBytes,
      }),
    );
    const [was, is] = [new Map(olds), new Map(news)];
    const expected = [...new Set([...was.keys(), ...is.keys()])].map(
      (key) => `${key} ${was.get(key)} ${is.get(key)}`,
    );
    const found = pairs.map(
      (pair) => `${(pair.old ?? pair.new)?.values[0]} ${pair.old?.values[1]} ${pair.new?.values[1]}`,
    );
    expect(found.sort()).toEqual(expected.sort());
  });
  await fc.assert(property, { seed, numRuns: 100 });
});

import { expect, test } from 'vitest';
import { rowNamer } from '../../src/console/query/row-source.js';

const column = (name: string, isKey = false) => ({ name, type: '', isKey });
const TABLES = [
  { name: 'order', kind: 'table', columns: [column('a', true), column('b', true), column('c')] },
  { name: 'log', kind: 'table', columns: [column('a')] },
  { name: 'seen', kind: 'view', columns: [] },
] as const;

test.for([
  ['select * from "order"', 'a b c', `"order" where "a" is 1 and "b" is 'it''s'`],
  [
    'SELECT b, a FROM [ORDER] where c > 1 order by 1 limit 5;',
    'b a',
    `"order" where "a" is 'it''s' and "b" is 1`,
  ],
  ['select rowid, * from log limit 100', 'rowid a', '"log" where "rowid" is 1'],
  ['select * from log', 'a', undefined],
  ['select a from "order"', 'a', undefined],
  ['select c as a, b from "order"', 'a b', undefined],
  ['select c a, b from "order"', 'a b', undefined],
  ['select * from "order", log', 'a b c a', undefined],
  ['select * from "order" join log using (a)', 'a b c', undefined],
  ['select a, b from "order" where c union select a, a from log', 'a b', undefined],
  ['select rowid, * from seen', 'rowid', undefined],
] as const)('a row of %s, with the columns %s, is %s', ([sql, columns, selector]) => {
  expect(rowNamer(sql, columns.split(' '), TABLES)?.([1, "it's", null])).toBe(selector);
});

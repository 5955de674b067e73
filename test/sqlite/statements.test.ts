import { expect, test } from 'vitest';
import { classify, splitStatements } from '../../src/sqlite/statements.js';

const TRIGGER =
  'create temp trigger t after insert on x begin select case 1 when 1 then 2 end; select 1; END';

test.each([
  ['', [], true],
  [' ; -- only; a comment', [], true],
  ['select 1;select 2', ['select 1', 'select 2'], false],
  [`select ';', "a;", [b;], \`c;\` /* ; */ ;`, [`select ';', "a;", [b;], \`c;\` /* ; */ `], true],
  ["select 'it''s;'; /* open", ["select 'it''s;'"], false],
  ["select 'open;", ["select 'open;"], false],
  [`${TRIGGER}; select 2;`, [TRIGGER, 'select 2'], true],
  ['select constructor;', ['select constructor'], true],
])('%j', (sql, statements, isComplete) => {
  expect(splitStatements(sql)).toEqual({ statements, isComplete });
});

test.each([
  ["/* c */ select litestream_set_time('latest')", true, true],
  ['select 1, "Litestream_Set_Time" -- c\n (\'latest\') as moved;', true, true],
  ['with t as (select litestream_set_time(?)) select * from t', true, false],
  ["; PRAGMA main . [litestream_time] /* c */ ('latest')", true, true],
  ["explain pragma 'litestream_time' = latest", true, false],
  ['-- c\npragma main.litestream_time;', false, true],
  ['select litestream_lag() > 5 as late, litestream_txid() in (1, 2)', false, true],
  ['select litestream_lag(), count(*) from t', false, false],
  ['select litestream_lag(), 1 in t', false, false],
  ["select 'litestream_set_time(' -- litestream_set_time(", false, false],
  ['pragma table_info(litestream_time)', false, false],
  ['pragma litestream_x.table_list', false, false],
  ['select 1', false, false],
])('%j travels: %s; is about the replica: %s', (sql, travels, isAboutReplica) => {
  expect(classify(sql)).toMatchObject({ travels, isAboutReplica });
});

test('the verb is the first keyword', () => {
  const verbs = ['/**/ -- x\n BEGIN', '\ufeffvalues(1)', '"select"', ''].map((sql) => classify(sql).verb);
  expect(verbs).toEqual(['begin', 'values', '', '']);
});

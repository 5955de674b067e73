import { expect, test } from 'vitest';
import { splitStatements } from '../../src/sqlite/statements.js';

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

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { tokenize, tokenizeWithComments, unquoted } from '../../src/sqlite/lexer.js';

test('each kind of token', () => {
  const sql = `max'a''b' "c""d" [e"] X'0f' 1.5e-3 0x1F .5 ?2 :é a$b/* c */<-- d`;
  expect([...tokenize(sql)].map((token) => `${token.kind} ${unquoted(token)}`)).toEqual([
    'word max',
    "string a'b",
    'name c"d',
    'name e"',
    "blob X'0f'",
    'number 1.5e-3',
    'number 0x1F',
    'number .5',
    'parameter ?2',
    'parameter :é',
    'word a$b',
    'symbol <',
  ]);
});

test('only white space lies between the tokens of any text', () => {
  const text = fc.string({ unit: fc.constantFrom(...`'"\`[]-/*x1.e?: \né`) });
  const property = fc.property(text, (sql) => {
    const tokens = [...tokenizeWithComments(sql)];
    for (const token of tokens) expect(sql.slice(token.start, token.end)).toBe(token.text);
    expect(
      tokens
        .map((token) => token.text)
        .join('')
        .replace(/\s/g, ''),
    ).toBe(sql.replace(/\s/g, ''));
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

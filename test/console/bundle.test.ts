import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

const FOLDER = new URL('../../dist/console/', import.meta.url);
const read = (name: string) => readFileSync(new URL(name, FOLDER), 'utf8');

test('the built console is three files and their source maps', () => {
  expect(readdirSync(FOLDER).sort()).toEqual([
    'console.css',
    'console.css.map',
    'console.js',
    'console.js.map',
    'index.html',
  ]);
});

test("the bundled libraries' licences are kept", () => {
  expect(read('console.js')).toMatch(/@codemirror\/view \d[\s\S]*Copyright .* Marijn Haverbeke/);
  for (const name of ['console.js', 'console.css'])
    expect(read(name)).toMatch(/uplot \d[\s\S]*Copyright .* Leon Sorokin/);
});

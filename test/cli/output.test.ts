import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createFormatter, type Format } from '../../src/cli/output/formats.js';
import { fitWidth } from '../../src/cli/output/width.js';
import { duration, size } from '../../src/cli/parsers.js';
import { historyLines } from '../../src/cli/shell/history.js';
import { parseParams } from '../../src/cli/sql/params.js';
import type { Cell } from '../../src/output/cells.js';
import { csvFormatter } from '../../src/output/csv.js';

function print(format: Format, columns: string[], rows: Cell[][], csvGuard = true): string {
  const formatter = createFormatter(columns, { format, csvGuard });
  return rows.map((row) => formatter.row(row)).join('') + formatter.end();
}

test('a table lines up wide text and numbers, and cannot control the terminal', () => {
  const rows = [
    ['日本', 1],
    ['\x1b[2J\n', 200n],
    [null, null],
  ];
  expect(print('table', ['name', 'n'], rows).split('\n')).toEqual([
    'name            n',
    '-----------  ----',
    '日本            1',
    '\\u001b[2J\\n   200',
    'NULL         NULL',
    '',
  ]);
  expect(fitWidth('日本語です', 6)).toBe('日本…');
});

test('a long table streams', () => {
  const formatter = createFormatter(['n'], { format: 'table' });
  const text = Array.from({ length: 5000 }, (_, n) => formatter.row([n])).join('');
  expect(text.split('\n')).toHaveLength(5003);
  expect(formatter.end()).toBe('');
});

test('JSON loses no digit, byte or column', () => {
  const row = [2n ** 63n - 1n, Uint8Array.of(0, 255), Number.NEGATIVE_INFINITY, null];
  expect(print('ndjson', ['id', 'id', 'id:1', '__proto__'], [row])).toBe(
    '{"id":9223372036854775807,"id:2":{"$blob":"AP8="},"id:1":-9e999,"__proto__":null}\n',
  );
  expect(print('json', ['a'], [])).toBe('[]\n');
});

test('any text comes back from JSON, which holds no control character', () => {
  const text = fc.string({
    unit: fc.oneof(fc.constantFrom('\x9b', '\u202e', '\x7f'), fc.string({ unit: 'binary' })),
  });
  const property = fc.property(text, text, (name, value) => {
    const json = print('json', [name], [[value], [value]]);
    expect(JSON.parse(json)).toEqual([{ [name]: value }, { [name]: value }]);
    expect(json.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\u202e]/u);
  });
  fc.assert(property, { seed: 1 });
});

test('CSV quotes, keeps NULL apart from empty text, and guards formulas', () => {
  expect(
    print(
      'csv',
      ['a', 'b'],
      [
        ['x,"y"\n', Uint8Array.of(1)],
        [null, ''],
      ],
    ),
  ).toBe(`a,b\n"x,""y""\n",x'01'\n,""\n`);
  const rows = [['=1+1'], [' @x'], ['-2+3'], ['-5'], [-5]];
  expect(print('csv', ['+a'], rows)).toBe("'+a\n'=1+1\n' @x\n'-2+3\n-5\n-5\n");
  expect(print('csv', ['+a'], [['=1+1']], false)).toBe('+a\n=1+1\n');
  expect(csvFormatter(['a'], { guard: true, isTerminal: true }).row(['\x07'])).toBe('a\n\\u0007\n');
});

test('parameters are SQL literals, or else text', () => {
  const given = ['7', '-1.5', 'NULL', "x'ff'", "'7'", "'a=b'", '007', '1e5', 'two words'];
  expect(parseParams(given, false)).toEqual([
    7n,
    -1.5,
    null,
    Buffer.of(255),
    '7',
    'a=b',
    '007',
    '1e5',
    'two words',
  ]);
  expect(parseParams([':id=1', 'q=a=b', 'x'], false)).toEqual({ 1: 'x', id: 1n, q: 'a=b' });
  expect(() => parseParams(['a=1', 'a=2'], false)).toThrow('given twice');
});

test('durations and sizes', () => {
  expect(['30', '500ms', '1h 30m'].map(duration)).toEqual([30_000, 500, 5_400_000]);
  expect(['100', '64M', '1.5 GiB', '2kb'].map(size)).toEqual([100, 2 ** 26, 1.5 * 2 ** 30, 2048]);
  for (const parse of [duration, size])
    for (const text of ['', '-1', 'lots']) expect(() => parse(text)).toThrow();
});

test('history joins a statement into one line only where that keeps its meaning', () => {
  expect(historyLines("select '--'\n  from t;\n")).toEqual(["select '--' from t;"]);
  expect(historyLines('select 1 -- one\n, 2;\n')).toHaveLength(2);
  expect(historyLines("select 'a\nb';\n")).toHaveLength(2);
});

import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { literal, numberText } from '../../src/output/cells.js';
import { csvFormatter } from '../../src/output/csv.js';
import { jsonValue } from '../../src/output/json.js';

test('a large REAL is not written as an integer that it is not', () => {
  expect([2 ** 60, -(2 ** 53), 2 ** 53 - 1, 1e21, -0, 0, 0.1].map(jsonValue)).toEqual([
    '1.152921504606847e+18',
    '-9.007199254740992e+15',
    '9007199254740991',
    '1e+21',
    '-0.0',
    '0',
    '0.1',
  ]);
  expect(csvFormatter(['r'], { guard: true, isTerminal: false }).row([2 ** 60])).toBe(
    'r\n1.152921504606847e+18\n',
  );
});

test('any number reads back as itself, also where digits alone make an exact integer', () => {
  const large = fc.bigInt({ min: -(2n ** 72n), max: 2n ** 72n }).map(Number);
  const property = fc.property(fc.oneof(fc.double({ noNaN: true }), large), (value) => {
    const text = numberText(value);
    expect(JSON.parse(text)).toBe(value);
    if (/^-?\d+$/.test(text)) expect(BigInt(text)).toBe(BigInt(value));
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test('a blob is written the same where there is no Buffer', () => {
  const write = () => [literal, jsonValue].map((form) => form(Uint8Array.of(9, 0, 255, 128).subarray(1)));
  const inNode = write();
  vi.stubGlobal('Buffer', undefined);
  const inBrowser = write();
  vi.unstubAllGlobals();
  expect([inNode, inBrowser]).toEqual(Array(2).fill(["x'00ff80'", '{"$blob":"AP+A"}']));
});

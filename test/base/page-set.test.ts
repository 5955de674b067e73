import fc from 'fast-check';
import { expect, test } from 'vitest';
import { PageSet } from '../../src/base/page-set.js';

test('has what was added and nothing else, also on another thread', () => {
  const pages = [1, 7, 8, 8191, 8192, 1_048_577, 2 ** 32 - 1];
  const set = new PageSet();
  expect([...pages, 7].map((page) => set.add(page))).toEqual([...pages.map(() => true), false]);
  expect(set.size).toBe(pages.length);
  const copy = new PageSet(structuredClone(set.chunks));
  expect([...pages, 2, 9, 8193, 1_048_576].filter((page) => copy.has(page))).toEqual(pages);
});

test('has each page that was added, in a database of any size', () => {
  const property = fc.property(fc.array(fc.integer({ min: 1, max: 2 ** 32 - 2 })), (pages) => {
    const set = new PageSet();
    for (const page of pages) set.add(page);
    return pages.every((page) => set.has(page)) && set.size === new Set(pages).size;
  });
  fc.assert(property, { seed: 1 });
});

import fc from 'fast-check';
import { test } from 'vitest';
import { PageFilter } from '../../src/base/page-filter.js';

test('a filter has each page that was added, in a database of any size', () => {
  const databases = fc
    .integer({ min: 1, max: 2 ** 32 - 2 })
    .chain((count) => fc.tuple(fc.constant(count), fc.array(fc.integer({ min: 1, max: count }))));
  const property = fc.property(databases, ([count, pages]) => {
    const filter = PageFilter.empty(count);
    for (const page of pages) filter.add(page);
    const received = new PageFilter(structuredClone(filter.bits));
    return pages.every((page) => received.mayHave(page));
  });
  fc.assert(property, { seed: 1 });
});

// A snapshot's large index, read in windows, against the same index read whole.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { WindowedIndex } from '../../../src/replica/files/windowed-index.js';
import { seed } from '../../support/mutations.js';

const PAGES = 300_000;
/** Pages of 4 KiB have their lock page here, and their offsets widen at 256 MiB. */
const LOCK_PAGE = 262_145;

function buildIndex(sizeOf: (page: number) => number) {
  const bytes = new Uint8Array(PAGES * 10);
  const offsets = new Float64Array(PAGES + 2);
  let [length, offset] = [0, 100];
  const put = (value: number) => {
    for (let rest = value; rest > 0; rest = Math.floor(rest / 128))
      bytes[length++] = (rest % 128) + (rest > 127 ? 128 : 0);
  };
  for (let page = 1; page <= PAGES; page++) {
    offsets[page] = offset;
    if (page === LOCK_PAGE) continue;
    for (const value of [page, offset, sizeOf(page)]) put(value);
    offset += sizeOf(page);
  }
  const footer = { indexOffset: offset + 6, indexLength: length + 1 };
  const open = () => {
    const index = new WindowedIndex({ commit: PAGES, pageSize: 4096 }, footer, () =>
      Promise.reject('read whole'),
    );
    const cost = { bytes: 0, reads: 0 };
    const read = async (from: number, count: number) => {
      cost.bytes += count;
      cost.reads++;
      return bytes.subarray(from - footer.indexOffset, from - footer.indexOffset + count);
    };
    const reader = { prices: { bytesPerRequest: 4000, bytesPerTrip: 360_000 }, mostWaste: 0, read };
    return { index, reader, cost };
  };
  const spanOf = (page: number) =>
    page === LOCK_PAGE ? undefined : { page, offset: offsets[page], size: sizeOf(page) };
  return { open, spanOf };
}

const mix = (page: number) => Math.imul(page, 2654435761) >>> 8;
const even = buildIndex((page) => 1000 + (mix(page) % 3000));

test.each([
  ['even frames', even],
  ['nearly empty pages here and there', buildIndex((page) => (mix(page) % 7 === 0 ? 40 : 3000))],
  ['long stretches of them', buildIndex((page) => (mix(page >> 14) % 2 === 0 ? 40 : 4000))],
])('every page is found among %s', async (_, { open, spanOf }) => {
  const page = fc.oneof(
    fc.integer({ min: 1, max: PAGES }),
    fc.constantFrom(1, LOCK_PAGE, LOCK_PAGE + 1, PAGES),
  );
  const property = fc.asyncProperty(
    fc.array(fc.array(page, { maxLength: 30 }), { maxLength: 4 }),
    async (batches) => {
      const { index, reader } = open();
      await Promise.all(batches.map((pages) => index.load(pages, reader)));
      for (const wanted of batches.flat()) {
        const span = spanOf(wanted);
        expect(index.find(wanted)).toEqual(span);
        if (span) expect([...index.pagesWithin(span.offset, span.offset + 1)]).toContain(wanted);
      }
    },
  );
  await fc.assert(property, { seed, numRuns: 25 });
});

test('once the layout is known, an entry takes one read of a few hundred bytes', async () => {
  const { index, reader, cost } = even.open();
  await index.survey(reader);
  await index.load([107_000, 108_000], reader);
  Object.assign(cost, { bytes: 0, reads: 0 });
  await index.load(
    Array.from({ length: 100 }, (_, step) => 120_007 + step * 1500),
    reader,
  );
  expect(cost.reads).toBeLessThanOrEqual(100);
  expect(cost.bytes).toBeLessThan(40_000);
});

test('extending it again and again covers every page', async () => {
  const { index, reader } = even.open();
  await index.load([5000, 200_000], reader);
  for (let times = 0; times < 7; times++) await index.extend(500_000, reader);
  for (let page = 1; page <= PAGES; page++)
    if (!index.covers(page)) throw new Error(`page ${page} is not covered`);
  expect(index.find(299_999)).toEqual(even.spanOf(299_999));
});

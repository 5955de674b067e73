import fc from 'fast-check';
import { expect, test } from 'vitest';
import { planRanges } from '../../../src/replica/pages/ranges.js';
import { seed } from '../../support/mutations.js';

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

/** Frames in the order of the file, each after a gap, and too few to need splitting. */
const frames = fc
  .array(fc.tuple(fc.nat(20_000), fc.integer({ min: 11, max: 4000 })), { minLength: 1, maxLength: 9 })
  .map((parts) => {
    let end = 100;
    return parts.map(([gap, size]) => {
      end += gap + size;
      return { offset: end - size, size };
    });
  });

/** The least cost of all the ways to bridge gaps, found by trying each. */
function bestCost(spans, bytesPerRequest, mostWaste) {
  const gaps = spans.slice(1).map((span, index) => span.offset - spans[index].offset - spans[index].size);
  const plans = Array.from({ length: 2 ** gaps.length }, (_, choice) => {
    const bridged = gaps.filter((_, index) => (choice >> index) & 1);
    return { waste: sum(bridged), requests: spans.length - bridged.length };
  });
  const allowed = plans.filter(({ waste }) => waste <= mostWaste);
  return Math.min(...allowed.map(({ waste, requests }) => waste + requests * bytesPerRequest));
}

test('a plan has every frame once, and no plan within the same waste is cheaper', () => {
  const property = fc.property(frames, fc.nat(30_000), fc.nat(80_000), (spans, price, mostWaste) => {
    const bytesPerRequest = price + 1;
    const ranges = planRanges(spans, { bytesPerRequest, bytesPerTrip: 2 ** 20 }, mostWaste);
    expect(ranges.flatMap((range) => range.spans)).toEqual(spans);
    for (const { offset, length, spans: own } of ranges)
      expect([offset, offset + length]).toEqual([own[0].offset, own.at(-1).offset + own.at(-1).size]);
    const waste = sum(ranges.map(({ length }) => length)) - sum(spans.map(({ size }) => size));
    expect(waste + ranges.length * bytesPerRequest).toBe(bestCost(spans, bytesPerRequest, mostWaste));
  });
  fc.assert(property, { seed, numRuns: 300 });
});

test('requests go in the order in which their frames are wanted, and none fills a slow line for long', () => {
  const spans = Array.from({ length: 100 }, (_, index) => ({ offset: (99 - index) * 4000, size: 4000 }));
  const ranges = planRanges(spans, { bytesPerRequest: 3000, bytesPerTrip: 200_000 }, 0);
  expect(ranges.map(({ offset, length }) => [offset, length])).toEqual(
    [300_000, 200_000, 100_000, 0].map((offset) => [offset, 100_000]),
  );
});

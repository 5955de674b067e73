import fc from 'fast-check';
import { compressFrameSync, compressSync, uncompressSync } from 'lz4-napi';
import { describe, expect, test } from 'vitest';
import { decodeLz4Block, decodeLz4Frame } from '../../../src/formats/ltx/lz4.js';
import { mutationsOf, resultOrRefusal, seed } from '../../support/mutations.js';

/** lz4-napi puts the plain size before a block. */
const blockOf = (page: Buffer) => compressSync(page).subarray(4);

function theirDecoding(block: Uint8Array, size: number): Buffer {
  const prefix = Buffer.alloc(4);
  prefix.writeUInt32LE(size);
  return uncompressSync(Buffer.concat([prefix, block]));
}

/** Pages made of repeated patterns of every period, which exercise overlapping matches and long lengths. */
const pages = fc
  .record({
    size: fc.constantFrom(512, 1024, 4096, 65536),
    runs: fc.array(
      fc.tuple(fc.uint8Array({ minLength: 1, maxLength: 20 }), fc.integer({ min: 1, max: 700 })),
    ),
    noise: fc.uint8Array({ maxLength: 600, size: 'max' }),
  })
  .map(({ size, runs, noise }) =>
    Buffer.concat([noise, ...runs.map(([pattern, length]) => Buffer.alloc(length, pattern)), noise], size),
  );

const TEXT_PAGE = Buffer.from(Array.from({ length: 200 }, (_, i) => `row ${i * i};`).join('')).subarray(
  0,
  1024,
);
const corrupt = expect.objectContaining({ code: 'REPLICA_CORRUPT' });

describe('a block', () => {
  test('from lz4-napi decodes to the page', () => {
    const property = fc.property(pages, (page) => page.equals(decodeLz4Block(blockOf(page), page.length)));
    fc.assert(property, { seed, numRuns: 500 });
  });

  test('decodes to bytes of its own, which a later block leaves alone', () => {
    const first = decodeLz4Block(blockOf(TEXT_PAGE), 1024);
    decodeLz4Block(blockOf(Buffer.alloc(1024, 7)), 1024);
    expect(TEXT_PAGE.equals(first)).toBe(true);
  });

  test.each([
    ['is empty', [], 4],
    ['has fewer literals than it says', [0x40, 1, 2], 4],
    ['holds less than a page', [0x20, 1, 2], 4],
    ['holds more than a page', [0x50, 1, 2, 3, 4, 5], 4],
    ['has a match at distance 0', [0x10, 1, 0, 0, 0x10, 1], 6],
    ['has a match from before its start', [0x10, 1, 2, 0, 0x10, 1], 6],
    ['has a match past the page', [0x1f, 1, 1, 0, 255, 255, 0, 0x10, 1], 64],
    ['ends inside a distance', [0x10, 1, 1], 5],
    ['ends with a match', [0x10, 1, 1, 0], 5],
    ['ends inside a length', [0xf0, 255, 255], 512],
    ['is far longer than any page', Array(200_000).fill(255), 65536],
  ])('that %s is refused', (_, bytes, size) => {
    expect(() => decodeLz4Block(Uint8Array.from(bytes), size)).toThrow(corrupt);
  });

  test('once mutated, is refused or decodes as lz4-napi decodes it', () => {
    const property = fc.property(mutationsOf(blockOf(TEXT_PAGE)), (block) => {
      const page = resultOrRefusal(() => decodeLz4Block(block, 1024), 'REPLICA_CORRUPT');
      return page === undefined || theirDecoding(block, 1024).equals(page);
    });
    fc.assert(property, { seed, numRuns: 5000 });
  });
});

describe('a frame', () => {
  const frame = compressFrameSync(TEXT_PAGE, { contentChecksum: true });

  test('from lz4-napi decodes to the page, with any checksums', () => {
    const options = fc.record({ contentChecksum: fc.boolean(), blockChecksums: fc.boolean() });
    const property = fc.property(pages, options, (page, checksums) =>
      page.equals(decodeLz4Frame(compressFrameSync(page, checksums), page.length)),
    );
    fc.assert(property, { seed, numRuns: 300 });
  });

  test('whose block is stored uncompressed decodes to the page', () => {
    const noise = Buffer.from(crypto.getRandomValues(new Uint8Array(4096)));
    const stored = compressFrameSync(noise, { contentChecksum: true });
    expect(stored.includes(noise)).toBe(true);
    expect(noise.equals(decodeLz4Frame(stored, 4096))).toBe(true);
  });

  test.each<[string, (bytes: Buffer) => unknown]>([
    ['another magic number', (bytes) => bytes.writeUInt8(5, 0)],
    ['an unknown version', (bytes) => bytes.writeUInt8(0xa4, 4)],
    ['a dictionary', (bytes) => bytes.writeUInt8(0x65, 4)],
    ['an absurd block size', (bytes) => bytes.writeUInt32LE(0x7fffffff, 7)],
    ['an absurd stored block', (bytes) => bytes.writeUInt32LE(0xffffffff, 7)],
    ['a flipped bit in a literal', (bytes) => bytes.write('s', bytes.indexOf('row'))],
    ['a wrong content checksum', (bytes) => bytes.writeUInt32LE(1, bytes.length - 4)],
  ])('with %s is refused', (_, damage) => {
    const bytes = Buffer.from(frame);
    damage(bytes);
    expect(() => decodeLz4Frame(bytes, 1024)).toThrow(corrupt);
    const room = new Uint8Array(1024);
    expect(() => decodeLz4Frame(bytes, 1024, room)).toThrow(corrupt);
    expect(room).toEqual(new Uint8Array(1024));
  });

  test('that is cut anywhere, goes on too long, or holds another size of page is refused', () => {
    for (let length = 0; length < frame.length; length++) {
      expect(() => decodeLz4Frame(frame.subarray(0, length), 1024)).toThrow(corrupt);
    }
    expect(() => decodeLz4Frame(Buffer.concat([frame, Buffer.of(0)]), 1024)).toThrow(corrupt);
    for (const size of [512, 2048]) expect(() => decodeLz4Frame(frame, size)).toThrow(corrupt);
  });

  test('once mutated, is refused or still gives the true page', () => {
    const property = fc.property(mutationsOf(frame), (mutated) => {
      const page = resultOrRefusal(() => decodeLz4Frame(mutated, 1024), 'REPLICA_CORRUPT');
      return page === undefined || TEXT_PAGE.equals(page);
    });
    fc.assert(property, { seed, numRuns: 5000 });
  });
});

import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { encodeLtx } from '../../../demo/ltx-writer.mjs';
import { parseFileName } from '../../../src/base/txid.js';
import { parseFooter } from '../../../src/formats/ltx/footer.js';
import { decodeFrame } from '../../../src/formats/ltx/frame.js';
import { parseHeader } from '../../../src/formats/ltx/header.js';
import { parseIndexWindow, parsePageIndex } from '../../../src/formats/ltx/page-index.js';
import { FIXTURES, fixture } from '../../support/fixtures.mjs';
import { mutationsOf, resultOrRefusal, seed } from '../../support/mutations.js';

function parseIndex(bytes: Uint8Array) {
  const header = parseHeader(bytes);
  const footer = parseFooter(bytes, bytes.length, header);
  const indexBytes = bytes.subarray(footer.indexOffset, footer.indexOffset + footer.indexLength);
  return { header, footer, indexBytes, index: parsePageIndex(indexBytes, header, footer) };
}

function parseFile(bytes: Uint8Array) {
  const { header, index } = parseIndex(bytes);
  const pages = new Map<number, Uint8Array>();
  for (const position of index.pages.keys()) {
    const { page, offset, size } = index.span(position);
    pages.set(page, decodeFrame(bytes.subarray(offset, offset + size), page, header.pageSize));
  }
  return { header, pages };
}

const pageOf = (number: number, size = 512) => Uint8Array.from(Buffer.alloc(size, `page ${number} `));
const pagesOf = (...numbers: number[]) => numbers.map((n): [number, Uint8Array] => [n, pageOf(n)]);
const FILE = { pageSize: 512, commit: 9, minTxid: 2, maxTxid: 3, time: 1e12, pages: pagesOf(1, 4, 9) };
const encode = (changes: object = {}): Buffer => encodeLtx({ ...FILE, ...changes });

function edited(edit: (bytes: Buffer, indexOffset: number) => unknown): Buffer {
  const bytes = encode();
  edit(bytes, parseIndex(bytes).footer.indexOffset);
  return bytes;
}

function withIndex(edit: (index: Uint8Array) => Iterable<number>): Buffer {
  const bytes = encode();
  const { footer, indexBytes } = parseIndex(bytes);
  const index = Buffer.from([...edit(indexBytes)]);
  const tail = Buffer.from(bytes.subarray(-24));
  tail.writeBigUInt64BE(BigInt(index.length));
  return Buffer.concat([bytes.subarray(0, footer.indexOffset), index, tail]);
}

describe('a valid file', () => {
  test.each(FIXTURES)('from Litestream gives the bytes that `litestream restore` does: %s', (name) => {
    const { path, files, states, pageSize } = fixture(name);
    const image = Buffer.alloc(2 ** 20);
    for (const [index, file] of files.filter(({ level }) => level === 0).entries()) {
      const { header, pages } = parseFile(readFileSync(join(path, file.key)));
      expect(header).toMatchObject({ pageSize, maxTxid: BigInt(index + 1), time: Date.parse(file.time) });
      for (const [number, page] of pages) image.set(page, (number - 1) * pageSize);
      const hash = createHash('sha256').update(image.subarray(0, header.commit * pageSize));
      expect(hash.digest('hex')).toBe(states[index]?.sha256);
    }
  });

  test('may choose its encoding page by page', () => {
    const encoding = (page: number) => (page === 4 ? 'frame' : 'block');
    expect([...parseFile(encode({ encoding })).pages]).toEqual(FILE.pages);
  });

  test('may have TXIDs past 2^53', () => {
    const range = { minTxid: 2n ** 53n + 1n, maxTxid: 2n ** 64n - 1n };
    expect(parseFile(encode(range)).header).toMatchObject(range);
  });

  test('may hold no page, as when its database is deleted', () => {
    expect(parseFile(encode({ commit: 0, pages: [] })).pages.size).toBe(0);
  });

  test('may track database checksums', () => {
    const { header } = parseFile(encode({ checksums: { before: 2n ** 63n + 5n, after: 2n ** 63n + 6n } }));
    expect(header).toMatchObject({ tracksChecksums: true, preApplyChecksum: 2n ** 63n + 5n });
  });
});

test.each<[string, Uint8Array, RegExp]>([
  ['a header cut short', encode().subarray(0, 99), /too few/],
  ['another magic number', edited((b) => b.write('LTX2')), /not an LTX file/],
  ['unknown header flags', edited((b) => b.writeUInt32BE(3, 4)), /flags/],
  ['a page size of 0', edited((b) => b.writeUInt32BE(0, 8)), /page size/],
  ['a page size below 512', edited((b) => b.writeUInt32BE(256, 8)), /page size/],
  ['a page size above 65536', edited((b) => b.writeUInt32BE(2 ** 17, 8)), /page size/],
  ['a page size that is no power of two', edited((b) => b.writeUInt32BE(1000, 8)), /page size/],
  ['an absurd page count', encode({ commit: 2 ** 32 - 1 }), /page count/],
  ['TXID 0', encode({ minTxid: 0 }), /TXID/],
  ['TXIDs out of order', encode({ minTxid: 4 }), /TXID/],
  ['a time that is no date', encode({ time: 2n ** 62n }), /time/],
  ['nothing after its header', encode().subarray(0, 100), /cut short/],
  ['its last byte missing', encode().subarray(0, -1), /cut short/],
  ['an index of no length', edited((b) => b.writeBigUInt64BE(0n, b.length - 24)), /index/],
  ['an index longer than the file', edited((b) => b.writeBigUInt64BE(2n ** 63n, b.length - 24)), /index/],
  ['an index without its closing zero', withIndex((index) => index.subarray(0, -1)), /index/],
  ['bytes after the closing zero', withIndex((index) => [...index, 0]), /index/],
  ['an index that skips the first frame', withIndex((index) => index.subarray(3)), /index/],
  ['an index that skips the last frame', withIndex((index) => [...index.subarray(0, -5), 0]), /index/],
  ['an index with no entry for any frame', withIndex(() => [0]), /index/],
  ['a number that never ends', withIndex(() => [...Array(30).fill(0xff), 0]), /index/],
  ['page 0', encode({ pages: pagesOf(0, 1) }), /index/],
  ['a page twice', encode({ pages: pagesOf(4, 4) }), /index/],
  ['pages out of order', edited((b, index) => b.writeUInt8(5, index)), /index/],
  ['a page above its page count', encode({ commit: 8 }), /index/],
  ['the lock page', encode({ commit: 2 ** 22, pages: pagesOf(2 ** 21 + 1) }), /lock page/],
  ['a frame inside the header', edited((b, index) => b.writeUInt8(99, index + 1)), /index/],
  ['frames that overlap', edited((b, index) => b.writeUInt8(127, index + 2)), /index/],
  [
    'a frame far longer than a page',
    encode({ pages: [[1, crypto.getRandomValues(new Uint8Array(1024))]] }),
    /index/,
  ],
  ['a frame of another page', edited((b) => b.writeUInt32BE(2, 100)), /page 2 in place of page 1/],
  ['unknown frame flags', edited((b) => b.writeUInt16BE(2, 104)), /flags/],
  ['an absurd block size', edited((b) => b.writeUInt32BE(2 ** 32 - 1, 106)), /claims/],
  ['a block taken for an LZ4 frame', edited((b) => b.writeUInt16BE(0, 104)), /LZ4/],
  ['a page that is too short', encode({ pages: [[1, pageOf(1, 511)]] }), /LZ4/],
  ['a page that is too long', encode({ pages: [[1, pageOf(1, 513)]] }), /LZ4/],
])('a file with %s is refused', (_, bytes, message) => {
  const code = expect.stringMatching(/REPLICA_CORRUPT|LIMIT_EXCEEDED/);
  expect(() => parseFile(bytes)).toThrow(
    expect.objectContaining({ code, message: expect.stringMatching(message) }),
  );
});

test.each(['block', 'frame'])(
  'a mutated file of %ss is refused or gives pages of the right size',
  (encoding) => {
    const property = fc.property(mutationsOf(encode({ encoding })), (bytes) => {
      const file = resultOrRefusal(() => parseFile(bytes), 'REPLICA_CORRUPT', 'LIMIT_EXCEEDED');
      if (!file) return;
      expect([...file.pages.keys()]).toEqual([1, 4, 9]);
      for (const page of file.pages.values()) expect(page.length).toBe(512);
      // Only the older encoding has a checksum for each page.
      if (encoding === 'frame') expect([...file.pages]).toEqual(FILE.pages);
    });
    fc.assert(property, { seed, numRuns: 3000 });
  },
);

describe('a window cut from anywhere in an index', () => {
  const numbers = Array.from({ length: 20_000 }, (_, index) => index + 1);
  const noise = Buffer.concat(numbers.slice(0, 16).map((n) => createHash('sha256').update(`${n}`).digest()));
  const files = {
    uneven: numbers.map((n) => [n, Buffer.concat([noise.subarray(0, (n * n) % 509)], 512)]),
    even: numbers.map((n) => [n, noise]),
  };

  test.each(Object.entries(files))('of %s frames gives only true entries', (_, pages) => {
    const { header, footer, indexBytes, index } = parseIndex(encode({ commit: 20_000, minTxid: 1, pages }));
    const start = fc.oneof(fc.nat(1000), fc.nat(indexBytes.length - 200));
    const property = fc.property(start, fc.integer({ min: 200, max: 600 }), (start, length) => {
      const window = parseIndexWindow(indexBytes.subarray(start, start + length), header, footer);
      const spans = Array.from(window?.index.pages ?? [], (_, position) => window?.index.span(position));
      expect(spans.length).toBeGreaterThan(10);
      expect(spans).toEqual(spans.map((span) => index.find(span?.page ?? 0)));
    });
    fc.assert(property, { seed, numRuns: 1000 });
  });
});

test('only a name of two TXIDs in order is that of an LTX file', () => {
  const name = '0000000000000002-ffffffffffffffff.ltx';
  expect(parseFileName(name)).toEqual({ minTxid: 2n, maxTxid: 2n ** 64n - 1n });
  const backwards = '0000000000000002-0000000000000001.ltx';
  for (const other of [`${name}.tmp`, `.${name}`, name.slice(1), name.replace('2', '0'), backwards, '']) {
    expect(parseFileName(other)).toBeUndefined();
  }
});

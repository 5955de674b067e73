import fc from 'fast-check';
import { compressFrameSync } from 'lz4-napi';
import { expect, test } from 'vitest';
import { dataView } from '../../../src/base/bytes.js';
import { xxhash32 } from '../../../src/formats/ltx/xxhash32.js';
import { ByteReader, Lz4Decoder } from '../../../src/formats/v03/lz4-stream.js';
import { failure } from '../../support/reader.js';
import { oldFixture } from './support.js';

const decoder = await Lz4Decoder.create();

async function decode(frame: Uint8Array, chunkSize = 1 << 20): Promise<Buffer> {
  let offset = 0;
  const pull = async () => {
    offset += chunkSize;
    return offset - chunkSize < frame.length ? frame.subarray(offset - chunkSize, offset) : undefined;
  };
  const blocks = [];
  for await (const block of decoder.decode(new ByteReader(pull))) blocks.push(Buffer.from(block));
  return Buffer.concat(blocks);
}

test('decodes what another encoder writes, however it arrives', async () => {
  const runs = fc.array(fc.tuple(fc.uint8Array({ minLength: 1, maxLength: 40 }), fc.nat(1_500_000)), {
    maxLength: 8,
  });
  await fc.assert(
    fc.asyncProperty(runs, fc.integer({ min: 1, max: 5000 }), async (parts, chunkSize) => {
      const bytes = Buffer.concat(parts.map(([pattern, length]) => Buffer.alloc(length, pattern)));
      expect((await decode(compressFrameSync(bytes), chunkSize)).equals(bytes)).toBe(true);
    }),
    { seed: 3, numRuns: 20 },
  );
});

test('linked blocks, block checksums and a content size', async () => {
  const hash = (bytes: Uint8Array) => xxhash32(dataView(bytes), bytes.length);
  const word = (value: number) => new Uint8Array(Uint32Array.of(value).buffer);
  const descriptor = Uint8Array.of(0x58, 0x40, 9, 0, 0, 0, 0, 0, 0, 0);
  const [stored, linked] = [Buffer.from('abcd'), Uint8Array.of(0x00, 4, 0, 0x10, 0x21)];
  const frame = Buffer.concat([
    ...[word(0x184d2204), descriptor, Uint8Array.of(hash(descriptor) >>> 8)],
    ...[word(0x80000004), stored, word(hash(stored)), word(5), linked, word(hash(linked)), word(0)],
  ]);
  expect(String(await decode(frame))).toBe('abcdabcd!');
  frame.write('x', frame.indexOf('abcd'));
  expect((await failure(decode(frame))).message).toContain('block fails its checksum');
});

test("no flipped bit, cut or addition in Litestream's own frames changes the content unnoticed", async () => {
  const { store } = oldFixture('plain');
  const [frame = Buffer.of()] = store
    .keys()
    .map((key) => store.get(key))
    .sort((a, b) => a.length - b.length);
  const content = await decode(frame);
  for (let offset = 0; offset < frame.length; offset++) {
    const flipped = Buffer.from(frame);
    flipped.writeUInt8(frame.readUInt8(offset) ^ (1 << (offset % 8)), offset);
    const outcome = await decode(flipped).then(
      (bytes) => bytes.equals(content),
      (error) => error.code,
    );
    expect([true, 'REPLICA_CORRUPT']).toContain(outcome);
    expect((await failure(decode(frame.subarray(0, offset)))).code).toBe('REPLICA_CORRUPT');
  }
  expect((await failure(decode(Buffer.concat([frame, Buffer.of(0)])))).code).toBe('REPLICA_CORRUPT');
});

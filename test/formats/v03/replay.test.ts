import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { LATEST } from '../../../src/base/point.js';
import { restore } from '../../../src/service/index.js';
import { failure } from '../../support/reader.js';
import { sha256 } from './primary.mjs';
import { at, bytesOf, iso, quietLogger, replicaOf, scratchFolder, Writer } from './support.js';

/** The same from a rebuilt view and from `restore`, which write by different means. */
async function fills({ store, pageSize }: Writer, target = LATEST): Promise<number[]> {
  const path = join(await scratchFolder(), 'app.db');
  const at = target.kind === 'time' ? iso(target.time) : undefined;
  const [viewed, restored] = await Promise.allSettled([
    (await replicaOf(store)).viewAt(target).then(bytesOf),
    restore(store, path, { at, logger: quietLogger() }).then(() => readFile(path)),
  ]);
  const outcome = (result: typeof viewed) =>
    result.status === 'fulfilled' ? sha256(result.value) : String(result.reason);
  expect(outcome(restored)).toBe(outcome(viewed));
  if (viewed.status === 'rejected') throw viewed.reason;
  return Array.from(
    { length: viewed.value.length / pageSize - 1 },
    (_, i) => viewed.value[(i + 1) * pageSize] as number,
  );
}
const errorOf = (writer: Writer, target = LATEST) => failure(fills(writer, target));

describe('applying the WAL', () => {
  test.each([
    [512, false],
    [4096, true],
    [65536, false],
  ])('pages of %i bytes, big-endian checksums: %s', async (pageSize, bigEndian) => {
    const writer = Object.assign(new Writer(), { pageSize, bigEndian });
    writer.snapshot(0, [1, 1]);
    writer.segment(1, [
      [2, 5],
      [4, 6, 4],
    ]);
    expect(await fills(writer)).toEqual([5, 1, 6]);
  });

  test('a transaction split over segments counts only once it commits', async () => {
    const writer = new Writer();
    writer.snapshot(0, [1, 1]);
    writer.segment(1, [
      [2, 2, 3],
      [3, 9],
    ]);
    writer.segment(2, [[2, 9, 3]]);
    expect(await fills(writer, at(1))).toEqual([2, 1]);
    expect(await fills(writer)).toEqual([9, 9]);
  });

  test('so does one that is too big for memory', async () => {
    const writer = Object.assign(new Writer(), { pageSize: 65536 });
    writer.snapshot(0, [1]);
    const pages = Array.from({ length: 280 }, (_, i) => i + 2);
    writer.segment(1, [[2, 3, 2], ...pages.map((page): [number, number] => [page, page % 256])]);
    writer.segment(2, [
      [2, 77, 281],
      [3, 78, 281],
    ]);
    expect(await fills(writer, at(1))).toEqual([3]);
    expect(await fills(writer)).toEqual([77, 78, ...pages.slice(2).map((page) => page % 256)]);
  });

  test('the database shrinks and grows', async () => {
    const writer = new Writer();
    writer.snapshot(0, [1, 1, 1, 1]);
    writer.segment(1, [[2, 2, 2]]);
    writer.checkpoint().segment(2, []);
    writer.segment(3, [[3, 3, 3]]);
    expect(await fills(writer, at(2))).toEqual([2]);
    expect(await fills(writer)).toEqual([2, 3]);
  });

  test.each([
    ['a flipped bit in a page', 32 + 100, 'WAL frame 1 fails its checksum'],
    ['a foreign salt', 32 + 9, 'salt of another WAL file'],
    ['a damaged header', 13, 'WAL header fails its checksum'],
    ['another magic', 0, 'does not start with a WAL header'],
  ])('%s inside sound LZ4 is damage', async (_name, offset, words) => {
    const writer = new Writer();
    writer.snapshot(0, [1]);
    const key = writer.segment(1, [[2, 2, 2]], (wal) => wal.writeUInt8(wal.readUInt8(offset) ^ 1, offset));
    expect(await errorOf(writer)).toMatchObject({
      code: 'REPLICA_CORRUPT',
      message: expect.stringMatching(`^${key}: .*${words}`),
    });
  });

  test('a WAL of another page size, an absurd size and a page that nobody wrote are refused', async () => {
    const cases = [
      [1024, 2, 'REPLICA_CORRUPT'],
      [512, 2 ** 31, 'LIMIT_EXCEEDED'],
      [512, 2 ** 27, 'REPLICA_GAP'],
    ] as const;
    for (const [pageSize, commit, code] of cases) {
      const writer = new Writer();
      writer.snapshot(0, [1]);
      Object.assign(writer, { pageSize }).segment(1, [[2, 2, commit]]);
      expect((await errorOf(writer)).code).toBe(code);
    }
  });
});

describe('gaps', () => {
  /** Three indexes of two segments. The second of each grows the database. */
  function chain() {
    const writer = new Writer();
    writer.snapshot(5, [1]);
    const keys = [0, 1, 2].flatMap((i) => {
      if (i > 0) writer.checkpoint();
      return [
        writer.segment(20 * i + 10, [[2, i + 10, i + 2]]),
        writer.segment(20 * i + 20, [[i + 3, i + 20, i + 3]]),
      ];
    });
    return { writer, keys };
  }

  test.each([
    ['the end of an index', [1], 10],
    ['the start of an index', [2], 20],
    ['a whole index', [2, 3], 20],
  ])('without %s, the error names the file and a point that can be opened', async (_name, lost, good) => {
    const { writer, keys } = chain();
    const before = await fills(writer, at(good));
    for (const i of lost) writer.store.delete(keys[i] ?? '');
    expect(await errorOf(writer)).toMatchObject({
      code: 'REPLICA_GAP',
      message: expect.stringMatching(`^${keys[lost[0] ?? 0]}: .*missing.*last good point is ${iso(good)}`),
    });
    expect(await fills(writer, at(good))).toEqual(before);
  });

  test('a time that may lie after a missing segment is refused', async () => {
    const writer = new Writer();
    writer.snapshot(0, [1]);
    const [, lost = ''] = [10, 20, 30].map((time) => writer.segment(time, [[2, time, 2]]));
    writer.store.delete(lost);
    for (const target of [at(25), LATEST]) expect((await errorOf(writer, target)).message).toContain(lost);
  });

  test('an index that ends inside a transaction has lost its end', async () => {
    const writer = new Writer();
    writer.snapshot(0, [1]);
    writer.segment(1, [[2, 2]]);
    writer.checkpoint().segment(2, [[2, 3, 2]]);
    expect((await errorOf(writer)).code).toBe('REPLICA_GAP');
  });

  test('a later snapshot gets past a gap', async () => {
    const { writer, keys } = chain();
    writer.store.delete(keys[2] ?? '');
    writer.snapshot(55, [11, 20, 21]);
    expect(await fills(writer)).toEqual([12, 20, 21, 22]);
  });

  test('a newest generation without its snapshot is not passed over for an older one', async () => {
    const { writer } = chain();
    new Writer(writer.store, '0000000000000001').segment(100, [[2, 9, 2]]);
    expect(await errorOf(writer)).toMatchObject({
      code: 'REPLICA_GAP',
      message: expect.stringMatching(`no snapshot.*${iso(60)}`),
    });
  });
});

describe('choosing the point', () => {
  test('generations are ordered by time, not by name, and stray objects are ignored', async () => {
    const writer = new Writer();
    writer.snapshot(10, [1]);
    const key = new Writer(writer.store, '0000000000000001').snapshot(20, [2]);
    writer.store.put(`${key}.tmp`, Uint8Array.of(1), 30);
    expect([await fills(writer, at(19)), await fills(writer)]).toEqual([[1], [2]]);
  });

  test('generations with the same times are not guessed between', async () => {
    const writer = new Writer();
    writer.snapshot(10, [1]);
    new Writer(writer.store, '0000000000000001').snapshot(10, [2]);
    expect((await errorOf(writer)).message).toContain('cannot tell which');
  });

  test('a snapshot is not used without the first segment of its index', async () => {
    const writer = new Writer();
    writer.snapshot(10, [1]);
    writer.segment(12, [[2, 2, 2]]);
    expect(await errorOf(writer, at(11))).toMatchObject({
      code: 'POINT_UNAVAILABLE',
      message: expect.stringContaining(`the earliest time in it is ${iso(12)}`),
    });
  });

  test('a store without times serves only the latest', async () => {
    const writer = new Writer();
    writer.snapshot(10, [1]);
    writer.store.editListing = (objects) => objects.map((object) => ({ ...object, modified: undefined }));
    expect(await fills(writer)).toEqual([1]);
    expect((await errorOf(writer, at(20))).code).toBe('POINT_UNAVAILABLE');
  });

  test('files that retention deletes meanwhile lead to a new plan', async () => {
    const writer = new Writer();
    writer.snapshot(10, [1]);
    writer.store.intercept = ({ operation }) => {
      if (operation === 'list' || writer.index > 0) return undefined;
      writer.store.clear();
      writer.checkpoint().snapshot(20, [2]);
      return undefined;
    };
    expect(await fills(writer)).toEqual([2]);
  });
});

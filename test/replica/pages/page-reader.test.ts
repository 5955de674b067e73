// Which bytes each page of a view has. These pages only say who wrote them; SQLite never sees them.
import { createHash } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { LATEST, type Target } from '../../../src/base/point.js';
import { newDemand } from '../../../src/replica/pages/frame-buffer.js';
import { Replica } from '../../../src/replica/replica.js';
import { FIXTURES, fixture } from '../../support/fixtures.mjs';
import { MemoryStore } from '../../support/memory-store.js';
import { failure, MANUAL } from '../../support/reader.js';
import { ReplicaBuilder } from '../../support/replica-builder.js';

const range = (from: number, to: number) => Array.from({ length: to - from + 1 }, (_, index) => from + index);

function write(builder: ReplicaBuilder, commit: number, numbers: number[]): void {
  const pages = numbers.map(
    (number) => [number, Buffer.from(`${number}@${builder.txid + 1}`.padEnd(512))] as const,
  );
  builder.commitPages({ commit, pages: new Map(pages) });
}

function openPages(store: MemoryStore) {
  const replica = new Replica(store, MANUAL);
  onTestFinished(() => replica.close());
  const read = async (page: number, target: Target = LATEST) =>
    replica.pages.read(await replica.open(target), page);
  const label = async (page: number, target?: Target) =>
    Buffer.from(await read(page, target))
      .toString()
      .trim();
  return { replica, read, label };
}

test.each(FIXTURES)(
  'the pages of %s are, at every TXID, the file that `litestream restore` gives',
  async (name) => {
    const { path, states } = fixture(name);
    const { replica } = openPages(await MemoryStore.fromFolder(path));
    for (const { txid, sha256 } of states) {
      const view = await replica.open({ kind: 'txid', txid: BigInt(`0x${txid}`) });
      const hash = createHash('sha256');
      for (const page of range(1, view.pageCount)) hash.update(await replica.pages.read(view, page));
      expect(hash.digest('hex'), txid).toBe(sha256);
    }
  },
);

test.each(['poll by poll', 'in one poll', 'when opened afterwards'])(
  'pages cut off by a shrink never return, %s',
  async (how) => {
    const builder = new ReplicaBuilder({ pageSize: 512 });
    const { replica, label } = openPages(builder.store);
    write(builder, 100, range(1, 100));
    if (how !== 'when opened afterwards') for (const page of range(1, 100)) await label(page);
    write(builder, 60, [1, 30, 60]);
    if (how === 'poll by poll') await replica.poll();
    write(builder, 80, [1, 61, 80]);
    await replica.poll();

    expect((await replica.open(LATEST)).pageCount).toBe(80);
    const writers: Record<number, number> = { 1: 3, 30: 2, 60: 2, 61: 3, 80: 3 };
    for (const page of [...range(1, 61), 80]) expect(await label(page)).toBe(`${page}@${writers[page] ?? 1}`);
    for (const page of [...range(62, 79), 81, 100]) {
      expect((await failure(label(page))).message).toContain(`page ${page} `);
    }
    expect(await label(100, { kind: 'txid', txid: 1n })).toBe('100@1');
  },
);

test('64 KiB pages are right on both sides of the lock page, which is zeros', async () => {
  const [lockPage, commit] = [16_385, 16_390];
  const marked = (number: number, txid: number) => Buffer.alloc(65536, `${number}@${txid} `);
  const empty = new Uint8Array(65536);
  const builder = new ReplicaBuilder({ pageSize: 65536 });
  const stored = range(1, commit).filter((number) => number !== lockPage);
  builder.commitPages({ commit, pages: new Map(stored.map((n) => [n, n > 16_380 ? marked(n, 1) : empty])) });
  builder.commitPages({ commit, pages: new Map([16_383, 16_387].map((n) => [n, marked(n, 2)])) });

  const { read } = openPages(builder.store);
  for (const number of range(16_381, commit)) {
    const expected = number === lockPage ? empty : marked(number, [16_383, 16_387].includes(number) ? 2 : 1);
    expect(Buffer.compare(await read(number), expected), `page ${number}`).toBe(0);
  }
});

test('a failed read is not remembered', async () => {
  const builder = new ReplicaBuilder({ pageSize: 512 });
  write(builder, 30_000, range(1, 30_000));
  const { label } = openPages(builder.store);
  expect(await label(1)).toBe('1@1');
  builder.store.intercept = () => 'STORE_DENIED';
  expect(await failure(label(15_000))).toMatchObject({ code: 'STORE_DENIED' });
  builder.store.intercept = undefined;
  expect(await label(15_000)).toBe('15000@1');
});

test('the filter has every page that is at hand, and few others', async () => {
  const builder = new ReplicaBuilder({ pageSize: 512 });
  write(builder, 30_000, range(1, 30_000));
  write(builder, 30_000, [1, 7000, 21_000]);
  const { replica, read } = openPages(builder.store);
  for (const page of [9000, 15_000, 15_001]) await read(page);
  const view = await replica.open(LATEST);
  const filter = replica.pages.filter(view);

  const pages = range(1, 30_000);
  const atHand = pages.filter((page) => replica.pages.take(view, page, newDemand()));
  expect(atHand).toEqual(expect.arrayContaining([1, 7000, 9000, 15_000, 15_001, 21_000]));
  expect(atHand.filter((page) => !filter?.has(page))).toEqual([]);
  expect(pages.filter((page) => filter?.has(page)).length).toBeLessThan(atHand.length + 10);
  expect(atHand.length).toBeLessThan(10_000);
});

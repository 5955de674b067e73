// The temporary copy: what it costs, and that it is always the state that was asked for.
import { readdir, statfs } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { parseFooter } from '../../src/formats/ltx/footer.js';
import { decodeFrame } from '../../src/formats/ltx/frame.js';
import { parseHeader } from '../../src/formats/ltx/header.js';
import { parsePageIndex } from '../../src/formats/ltx/page-index.js';
import { plainSnapshot, snapshotStore } from '../../src/formats/ltx/plain-snapshot.js';
import { verify } from '../../src/index.js';
import { Backup } from '../../src/platform/node/backup.js';
import { lockPage } from '../../src/sqlite/header.js';
import { ReliableStore } from '../../src/store/reliable-store.js';
import { ScratchFile } from '../../src/verify/scratch-file.js';
import { scratchFolder } from '../cli/support.js';
import { flipBit, replicaOf } from '../service/support.js';
import { seed } from '../support/mutations.js';
import { failure, insertRows, retag } from '../support/reader.js';
import { ReplicaBuilder } from '../support/replica-builder.js';

vi.mock('node:fs/promises', async (original) => {
  const fs = await original<typeof import('node:fs/promises')>();
  return { ...fs, statfs: vi.fn(fs.statfs) };
});

function leaveRoom(bytes: number): void {
  vi.mocked(statfs).mockResolvedValue({ blocks: 2 ** 30, bsize: 1, bavail: bytes } as never);
  onTestFinished(() => void vi.mocked(statfs).mockReset());
}

test('each byte is read once, conditions included, and nothing is left behind', async () => {
  const replica = await replicaOf([insertRows(1, 3000, 'v1'), retag('v2', 1, 1500), retag('v3', 1, 9)]);
  const tempDir = await scratchFolder();
  const report = await verify(replica.store, {
    tempDir,
    checks: ["(select count(*) from t where tag = 'v2') = 1491"],
  });
  expect(report).toMatchObject({ status: 'sound', files: 3 });
  expect(replica.store.takeCost().bytes).toBeLessThan(1.05 * report.bytes);
  expect(await readdir(tempDir)).toEqual([]);
});

test('without room it says how much it needs, before it downloads', async () => {
  const replica = await replicaOf([insertRows(1, 3000, 'v1'), retag('v2', 1, 9)]);
  leaveRoom(2 ** 20);
  expect(await failure(verify(replica.store))).toMatchObject({
    code: 'LOCAL_IO',
    message: expect.stringMatching(`${tmpdir()} needs 3 MiB, and 1 MiB are free; .*--temp-dir`),
  });
  expect(replica.store.takeCost().bytes).toBeLessThan(100_000);
  expect((await verify(replica.store, { quick: true })).status).toBe('sound');
  expect((await failure(verify(replica.store, { tempDir: '/nowhere' }))).message).toContain('/nowhere');
});

test('a size that a flipped bit has made too large for the disk is damage', async () => {
  const replica = await replicaOf([insertRows(1, 10, 'v1'), retag('v2')]);
  leaveRoom(2 ** 24);
  const keys = [replica.key(0, 2), replica.snapshot()];
  for (const key of keys) flipBit(replica.store, key, 13, 4);
  expect((await verify(replica.store)).faults).toMatchObject(keys.map((file) => ({ file })));
});

test('one copy can be moved between any points, in any order', async () => {
  const change = fc.record({
    size: fc.integer({ min: 1, max: 12 }),
    touched: fc.array(fc.integer({ min: 1, max: 12 })),
  });
  const compaction = fc.tuple(fc.constantFrom(1, 2, 9), fc.nat(), fc.nat());
  const history = fc.tuple(
    fc.array(change, { minLength: 1 }),
    fc.array(compaction, { maxLength: 4 }),
    fc.array(fc.nat()),
  );
  const property = fc.asyncProperty(history, async ([changes, compactions, visits]) => {
    const replica = new ReplicaBuilder({ pageSize: 512 });
    let before = 0;
    for (const { size, touched } of changes) {
      const numbers = Array.from({ length: size }, (_, i) => i + 1).filter(
        (n) => n > before || touched.includes(n),
      );
      const pages = new Map(numbers.map((n) => [n, Buffer.alloc(512, `${replica.txid} ${n} `)]));
      replica.commitPages({ commit: size, pages });
      before = size;
    }
    const pick = (n: number) => (n % replica.txid) + 1;
    for (const [level, a, b] of compactions)
      replica.publish(level, level === 9 ? 1 : Math.min(pick(a), pick(b)), Math.max(pick(a), pick(b)));
    const output = await ScratchFile.create(tmpdir());
    await Backup.run(replica.store, {}, async (backup) => {
      const [listing] = await backup.listings();
      for (const txid of visits.map(pick)) {
        await listing?.check(
          { kind: 'txid', txid: BigInt(txid) },
          { quick: false, all: false, confirm: false, output },
        );
        expect(
          Buffer.from(await output.read(0, (await output.handle.stat()).size)).equals(replica.image(txid)),
        ).toBe(true);
      }
    }).finally(() => output.close());
  });
  await fc.assert(property, { seed, numRuns: 60 });
});

test.for([512, 65536])(
  'a copy with pages of %i bytes reads as a snapshot, past the lock page too',
  async (pageSize) => {
    const pageCount = pageSize === 512 ? 9000 : lockPage(pageSize) + 2;
    const pageOf = (page: number) => Buffer.alloc(pageSize, `${page} `);
    const read = async (offset: number, length: number) =>
      Buffer.concat(Array.from({ length: length / pageSize }, (_, i) => pageOf(offset / pageSize + i + 1)));
    const store = new ReliableStore(
      snapshotStore('copy', plainSnapshot({ txid: 7n, time: 5, pageSize, pageCount }, read)),
    );
    const [object] = await store.list('');
    if (!object) throw new Error('no file');
    const range = (offset: number, length: number) => store.read(object, { offset, length });
    const header = parseHeader(await range(0, 100));
    const footer = parseFooter(await range(object.size - 24, 24), object.size, header);
    const index = parsePageIndex(await range(footer.indexOffset, footer.indexLength), header, footer);
    const { offset } = index.span(index.pages.length - 4);
    const bytes = await range(offset, object.size - offset);
    for (const page of index.pages.subarray(-4)) {
      const span = index.find(page) ?? { offset: 0, size: 0 };
      const frame = bytes.subarray(span.offset - offset, span.offset - offset + span.size);
      expect(pageOf(page).equals(decodeFrame(frame, page, pageSize))).toBe(true);
    }
    expect(index.pages.at(-1)).toBe(pageCount);
  },
);

import { expect, onTestFinished, test, vi } from 'vitest';
import { verify } from '../../src/index.js';
import { oldFixture } from '../formats/v03/support.js';
import { commitEdited, flipBit, positionAt, replicaOf, txid } from '../service/support.js';
import { failure, insertRows, retag } from '../support/reader.js';

/** About 750 pages, and then two small changes. */
const largeReplica = () => replicaOf([insertRows(1, 3000, 'v1'), retag('v2', 1, 8), retag('v3', 2000, 2004)]);

function startSampleAt(fraction: number): void {
  const random = vi.spyOn(Math, 'random').mockReturnValue(fraction);
  onTestFinished(() => random.mockRestore());
}

test('`since` costs what changed, and says what it left', async () => {
  const replica = await largeReplica();
  const { pages, commit } = replica.changes(3);
  for (const since of [txid(2), new Date(replica.timeOf(2))]) {
    const report = await verify(replica.store, { since, tempDir: '/nowhere', checks: ['1'] });
    const { bytes } = replica.store.takeCost();
    expect(bytes).toBeLessThan(replica.encode(1).length / 10);
    expect(report).toMatchObject({
      status: 'sound',
      point: positionAt(replica, 3),
      files: 1,
      coverage: {
        files: [1, 2, 3].map((n) => ({ file: replica.key(0, n), whole: n === 3 })),
        pageCount: commit,
        changedPages: pages.size,
        sampledPages: [],
        bytesRead: bytes,
      },
    });
    expect(report.unchecked.join('\n')).toMatch(`checksums of 2 of the 3 files`);
    expect(report.unchecked.join('\n')).toMatch(`${commit - pages.size} of the database's ${commit} pages`);
  }
});

test('`since` finds a damaged file or a gap after the point, and looks at no checksum before it', async () => {
  const replica = await largeReplica();
  flipBit(replica.store, replica.key(0, 2), -1);
  expect((await verify(replica.store, { since: txid(2) })).status).toBe('sound');
  expect(await verify(replica.store, { since: txid(1) })).toMatchObject({
    faults: [{ kind: 'file', file: replica.key(0, 2) }],
    lastGood: positionAt(replica, 1),
  });
  replica.remove(0, 2);
  expect((await verify(replica.store, { since: txid(3) })).faults).toMatchObject([{ kind: 'gap' }]);
});

test('`since` finds a page that a transaction broke, and the point before it', async () => {
  const replica = await largeReplica();
  commitEdited(replica, 300, (page) => page.fill(0));
  commitEdited(replica, 400, () => {});
  expect(await verify(replica.store, { since: txid(2) })).toMatchObject({
    status: 'damaged',
    faults: [{ kind: 'database', file: replica.key(0, 4) }],
    lastGood: positionAt(replica, 3),
  });
});

test('`since` finds a schema that no longer parses', async () => {
  const replica = await replicaOf(['create table t (x)']);
  commitEdited(replica, 1, (page) => page.write('CREATE TABBY', page.indexOf('CREATE TABLE')));
  expect((await verify(replica.store, { since: txid(1) })).faults).toMatchObject([
    { file: replica.key(0, 2) },
  ]);
});

test('a snapshot from after the point is read whole, but its pages do not count as changed', async () => {
  const replica = await largeReplica();
  const file = replica.snapshot();
  expect((await verify(replica.store, { since: txid(2) })).coverage).toMatchObject({
    files: [{ file, whole: true }],
    changedPages: replica.changes(3).pages.size,
  });
  flipBit(replica.store, file, 1_000_000);
  expect((await verify(replica.store, { since: txid(2) })).faults).toMatchObject([{ file }]);
});

test('an older file that cannot be opened is still a fault', async () => {
  const replica = await largeReplica();
  flipBit(replica.store, replica.key(0, 2), 0);
  expect(await verify(replica.store, { since: txid(2) })).toMatchObject({
    faults: [{ kind: 'file', file: replica.key(0, 2) }],
    lastGood: positionAt(replica, 1),
  });
});

test('`sample` reads its share, from another place on each run', async () => {
  const replica = await largeReplica();
  commitEdited(replica, 300, (page) => page.fill(0));
  const { commit } = replica.changes(4);
  const share = Math.ceil(commit / 10);
  startSampleAt(0.95);
  const missed = await verify(replica.store, { sample: 10 });
  const first = Math.floor(0.95 * commit) + 1;
  expect(missed).toMatchObject({
    status: 'sound',
    coverage: {
      checkedPages: share,
      sampledPages: [
        [1, first + share - 1 - commit],
        [first, commit],
      ],
    },
  });
  expect(replica.store.takeCost().bytes).toBeLessThan(replica.encode(1).length / 4);
  startSampleAt(290 / commit);
  expect(await verify(replica.store, { sample: 10 })).toMatchObject({
    status: 'damaged',
    lastGood: positionAt(replica, 3),
  });
});

test('a sample of everything checks every checksum', async () => {
  const replica = await largeReplica();
  flipBit(replica.store, replica.key(0, 1), 1_000_000);
  expect((await verify(replica.store, { sample: 100 })).faults).toMatchObject([{ file: replica.key(0, 1) }]);
});

test('refuses what would check nothing, or cannot be done', async () => {
  const { store } = await replicaOf(['create table t (x)']);
  const refused = [
    { since: 'latest' },
    { since: new Date(Date.now() + 3_600_000), logger: { ...console, warn() {} } },
    { sample: 0 },
    { sample: 101 },
    { sample: Number.NaN },
    { sample: 5, quick: true },
    { since: txid(1), against: 'app.db' },
  ];
  for (const options of refused)
    expect((await failure(verify(store, options))).code).toBe('INVALID_ARGUMENT');
  expect((await failure(verify(store, { since: txid(2) }))).code).toBe('POINT_UNAVAILABLE');
  expect((await failure(verify(oldFixture('plain').store, { sample: 5 }))).code).toBe('UNSUPPORTED');
});

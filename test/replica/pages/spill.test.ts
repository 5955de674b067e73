// A statement that reads more than memory holds, twice.
import { existsSync, readdirSync, readlinkSync } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { Spill } from '../../../src/base/spill.js';
import { MemoryStorage } from '../../../src/base/temp-storage.js';
import { failure, openReader, scalar } from '../../support/reader.js';
import { ReplicaBuilder } from '../../support/replica-builder.js';

const ROWS = 3200;
const SCAN = `select count(*) from t where substr(pad, -1) >= x''`;
const TWICE = `select (${SCAN}) + (${SCAN} and id > 0)`;

const replica = new ReplicaBuilder({ pageSize: 16_384 });
beforeAll(async () => {
  await replica.commit(`create table t (id integer primary key, pad blob);
    with recursive n(i) as (select 1 union all select i + 1 from n where i < ${ROWS})
    insert into t select i, randomblob(16000) from n`);
  await replica.close();
});

/** Makes a new folder the one for temporary files, and gives the way to count those that are open. */
async function useTempFolder(): Promise<{ folder: string; openFiles(): number }> {
  const folder = await mkdtemp(join(tmpdir(), 'litetap-test-'));
  vi.stubEnv('SQLITE_TMPDIR', folder);
  onTestFinished(async () => {
    vi.unstubAllEnvs();
    replica.store.intercept = undefined;
    await rm(folder, { recursive: true, force: true });
  });
  const isOurs = (file: string) => {
    try {
      return readlinkSync(`/proc/self/fd/${file}`).startsWith(folder);
    } catch {
      return false;
    }
  };
  return { folder, openFiles: () => readdirSync('/proc/self/fd').filter(isOurs).length };
}

const canSeeOpenFiles = existsSync('/proc/self/fd');

test('reads the replica once', async () => {
  const db = await openReader(replica.store);
  replica.store.takeCost();
  expect(await scalar(db, TWICE)).toBe(2 * ROWS);
  expect(replica.store.takeCost().bytes).toBeLessThanOrEqual(
    1.1 * replica.store.get(replica.key(0, 1)).length,
  );
});

test.runIf(canSeeOpenFiles).each(['ends', 'fails', 'is closed'])(
  'its files have no name, and are gone when it %s',
  async (ending) => {
    const { folder, openFiles } = await useTempFolder();
    const db = await openReader(replica.store);
    let hasSpilled = false;
    replica.store.intercept = () => {
      hasSpilled ||= openFiles() > 0;
      expect(readdirSync(folder)).toEqual([]);
      if (hasSpilled && ending === 'is closed') void db.close();
      return hasSpilled && ending === 'fails' ? 'STORE_DENIED' : undefined;
    };
    const rows = db.all(TWICE);
    if (ending === 'ends') await rows;
    else expect((await failure(rows)).code).toBe(ending === 'fails' ? 'STORE_DENIED' : 'CLOSED');
    expect(hasSpilled).toBe(true);
    await expect.poll(openFiles, { timeout: 30_000 }).toBe(0);
  },
);

test.runIf(canSeeOpenFiles)('a plain scan writes nothing', async () => {
  const { openFiles } = await useTempFolder();
  const db = await openReader(replica.store);
  let most = 0;
  replica.store.intercept = () => {
    most = Math.max(most, openFiles());
    return undefined;
  };
  expect([await scalar(db, SCAN), most]).toEqual([ROWS, 0]);
});

test('is right with no folder to write to', async () => {
  await rm((await useTempFolder()).folder, { recursive: true });
  expect(await scalar(await openReader(replica.store), TWICE)).toBe(2 * ROWS);
});

test('the files keep to their limit, and their room comes back', () => {
  const spill = new Spill({ limit: 10, create: () => new MemoryStorage() });
  const [first, second] = [spill.write(Uint8Array.of(1, 2, 3, 4)), spill.write(Uint8Array.of(5, 6, 7, 8))];
  expect([spill.write(new Uint8Array(3)), second?.read(1, 2)]).toEqual([undefined, Uint8Array.of(6, 7)]);
  first?.free();
  second?.free();
  expect(spill.room).toBe(10);
});

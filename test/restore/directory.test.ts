import { mkdir, readdir, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { restoreAll } from '../../src/restore/directory.js';
import { scratchFolder } from '../cli/support.js';
import { addTenant } from '../directory/support.js';
import { all, recorder, sha256, sha256Of } from '../service/support.js';
import { MemoryStore } from '../support/memory-store.js';
import { failure } from '../support/reader.js';

const filesIn = async (folder: string) => (await readdir(folder, { recursive: true })).sort();

test('a second run does what is left, at the moment of the first', async () => {
  const [store, folder, { logger, warnings }] = [new MemoryStore(), await scratchFolder(), recorder()];
  const [a, b] = [await addTenant(store, 'a.db'), await addTenant(store, 'eu/b.db')];
  store.intercept = ({ operation, key }) =>
    operation === 'read' && key.startsWith('eu/') ? 'STORE_DENIED' : undefined;
  expect(await all(restoreAll(store, folder, { logger }))).toMatchObject([{ ok: true }, { ok: false }]);

  store.intercept = undefined;
  await mkdir(join(folder, 'eu'), { recursive: true });
  await writeFile(join(folder, 'eu', '.b.db.0123456789ab.tmp'), 'left by a kill');
  await b.commit('delete from who', { time: Date.now() });
  await addTenant(store, 'new.db', { startTime: Date.now() });
  expect(await all(restoreAll(store, folder, { logger }))).toMatchObject([
    { value: { restored: false } },
    { value: { restored: true, txid: '0000000000000001' } },
    {},
  ]);
  expect(warnings).toEqual([expect.stringContaining('carrying on')]);
  expect(await filesIn(folder)).toEqual(expect.arrayContaining(['a.db', 'eu', join('eu', 'b.db')]));
  expect((await filesIn(folder)).filter((name) => /\.tmp|litetap/.test(name))).toEqual([]);
  expect(await sha256Of(join(folder, 'a.db'))).toBe(sha256(a.image(1)));
  expect(await sha256Of(join(folder, 'eu/b.db'))).toBe(sha256(b.image(1)));
  expect((await failure(all(restoreAll(store, folder, {})))).message).toContain('a.db exists already');
});

test('at a time, a database that came later is left out, and one that retention has cut short fails', async () => {
  const [store, folder, start] = [new MemoryStore(), await scratchFolder(), Date.now() - 3_600_000];
  const kept = await addTenant(store, 'kept.db', { startTime: start });
  const cut = await addTenant(store, 'cut.db', { startTime: start });
  for (const replica of [kept, cut]) await replica.commit('delete from who', { time: start + 120_000 });
  cut.snapshot();
  cut.remove(0);
  await addTenant(store, 'young.db', { startTime: start + 120_000 });
  expect(await all(restoreAll(store, folder, { at: new Date(start + 60_000) }))).toMatchObject([
    { database: 'cut.db', error: { code: 'POINT_UNAVAILABLE' } },
    { database: 'kept.db', value: { txid: '0000000000000001' } },
    { database: 'young.db', value: { restored: false, begins: expect.any(String) } },
  ]);
});

test("no name leads out of the folder, or takes the place of another database's side file", async () => {
  const [store, parent] = [new MemoryStore(), await scratchFolder()];
  const [folder, outside] = [join(parent, 'out'), join(parent, 'outside')];
  await Promise.all([mkdir(folder), mkdir(outside)]);
  await symlink(outside, join(folder, 'link'), 'junction');
  for (const name of ['../up.db', 'a.db', 'a.db-wal', 'link/deep/b.db']) await addTenant(store, name);
  const outcomes = await all(restoreAll(store, folder, { force: true }));
  expect(outcomes.filter(({ ok }) => ok)).toMatchObject([{ database: 'a.db' }]);
  expect([await readdir(outside), (await readdir(parent)).sort()]).toEqual([[], ['out', 'outside']]);
});

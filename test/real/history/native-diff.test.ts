// Native SQLite applies the scripts, as their first line tells users to.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { scratchFolder } from '../../cli/support.js';
import { scriptOf } from '../../history/dump.js';
import { live, lives } from '../../history/workload.js';
import { txid } from '../../service/support.js';
import { Litestream } from '../../support/litestream.mjs';
import { seed } from '../../support/mutations.js';
import { contents, SHELLS, shell } from '../undo/shells.js';

const numRuns = Number(process.env.LITETAP_RUNS ?? 8);

test('the script turns the old state into the new one, and the reverse', {
  timeout: numRuns * 30_000,
}, async () => {
  const property = fc.asyncProperty(lives, async (life) => {
    const replica = await live(life);
    await replica.close();
    const folder = await scratchFolder();
    for (const reverse of [false, true]) {
      const [start, goal] = [join(folder, `start-${reverse}`), join(folder, `goal-${reverse}`)];
      await writeFile(start, replica.image(reverse ? 3 : 2));
      await writeFile(goal, replica.image(reverse ? 2 : 3));
      const script = await scriptOf(replica.store, { from: txid(2), reverse });
      // The old shell would index a REAL by 15 digits, where the SQLite that wrote these states used 17.
      const isCurrent = reverse || [...life.before, ...life.after].some((sql) => sql.includes('search'));
      expect(shell(SHELLS[Number(isCurrent)] as string, start, script).stderr).toBe('');
      expect(contents(start)).toEqual(contents(goal));
    }
  });
  await fc.assert(property, { seed: seed + 1, numRuns, endOnFailure: true });
});

test('undoes changes to virtual tables whose modules only native SQLite has', async ({ onTestFinished }) => {
  const primary = await Litestream.create();
  onTestFinished(() => primary.close());
  await primary.exec(`create virtual table places using rtree (id, low, high); create virtual table texts using fts4 (body);
    insert into places values (1, 0, 10), (2, 20, 30); insert into texts values ('hello'), ('world')`);
  await primary.start();
  const from = `txid:${await primary.sync()}`;
  await primary.commit('delete from places where id = 2; delete from texts where rowid = 2');
  await primary.exec(await scriptOf(primary.url, { from, reverse: true }));
  expect(await primary.query('select id from places where low > 15')).toEqual([{ id: 2 }]);
  expect(await primary.query("select body from texts where texts match 'world'")).toEqual([
    { body: 'world' },
  ]);
});

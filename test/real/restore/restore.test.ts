// `restore` as Litestream's users run it, and `--follow` under native readers.
import { readdir, rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Running, runCli, scratchFolder, startCli } from '../../cli/support.js';
import { sha256Of } from '../../service/support.js';
import { queryNative } from '../../support/litestream.mjs';
import { STATE, startBank, TRANSFER } from './bank.js';

test('native readers see only whole states, through updates, kills and compaction', async () => {
  const [primary, folder] = [await startBank(), await scratchFolder()];
  const path = join(folder, 'app.db');
  const start = () => startCli(['restore', '-o', path, '-f', '-follow-interval', '10ms', primary.url]);
  let follower = start();
  await follower.sees('restored txid:');
  const lingering = new Running('sqlite3', [path]);
  lingering.child.stdin.write(`${STATE};\n`);
  await lingering.sees('0|200000');

  let isDone = false;
  const reading = (async () => {
    const turns: number[] = [];
    while (!isDone) {
      const [row] = await queryNative(
        path,
        `select *, (select * from pragma_integrity_check) as ok from (${STATE})`,
      );
      expect(row).toMatchObject({ total: 200_000, ok: 'ok' });
      turns.push(row.n);
    }
    return turns;
  })();
  for (let turn = 1; turn <= 9; turn++) {
    const txid = await primary.commit(TRANSFER);
    if (turn % 4 === 0) {
      follower.child.kill('SIGKILL');
      await follower.finished;
      follower = start();
    }
    await follower.sees(txid);
  }
  isDone = true;
  const turns = await reading;
  expect(turns).toEqual(turns.toSorted((a, b) => a - b));
  expect(await queryNative(path, 'select * from accounts')).toEqual(
    await primary.query('select * from accounts'),
  );

  lingering.child.stdin.end(`${STATE}; pragma integrity_check;\n`);
  expect((await lingering.finished).stdout).toBe('0|200000\n0|200000\nok\n');
  follower.child.kill('SIGTERM');
  expect(await follower.finished).toMatchObject({ code: 143, stderr: '' });
  expect(await readdir(folder)).toEqual(['.app.db.litetap', 'app.db']);
});

test("a container's start-up line works as it does with Litestream", async () => {
  const [primary, folder] = [await startBank(), await scratchFolder()];
  await primary.stop();
  const [config, path] = [join(folder, 'litestream.yml'), join(folder, 'data/app.db')];
  await writeFile(config, JSON.stringify({ dbs: [{ path, replica: { path: join(folder, 'replica') } }] }));
  const run = () =>
    runCli([
      'restore',
      '-if-db-not-exists',
      '-if-replica-exists',
      '-integrity-check',
      'quick',
      '-config',
      config,
      path,
    ]);
  expect(await run()).toMatchObject({ code: 0, stdout: expect.stringMatching(/^nothing was restored: /) });

  const theirs = await sha256Of(await primary.restore());
  await rename(join(primary.dir, 'replica'), join(folder, 'replica'));
  expect(await run()).toMatchObject({ code: 0, stdout: expect.stringMatching(/^restored /), stderr: '' });
  expect(await sha256Of(path)).toBe(theirs);
  expect(await run()).toMatchObject({ code: 0, stdout: expect.stringContaining('exists') });
  expect(await runCli(['restore', primary.url])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('-o'),
  });
});

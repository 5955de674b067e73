// The main paths on what the real Litestream wrote to S3, with `litetap serve` as a process of its own.
import { onTestFinished, test } from 'vitest';
import { startCli } from '../../../cli/support.js';
import { Litestream } from '../../../support/litestream.mjs';
import { startS3 } from '../../../support/servers/s3.mjs';
import { startTcpProxy } from '../../../support/servers/tcp-proxy.mjs';
import { COUNT, downloaded, eventually, picture, textOf, visit, withPanels } from '../harness.js';

test('over S3, an accident is undone, and a wall screen shows an outage of the store or the server until it ends', async () => {
  const s3 = await startS3();
  onTestFinished(() => s3.stop());
  await s3.createBucket('backups');
  const primary = await Litestream.create({ replica: s3.url('backups', 'app'), env: s3.env });
  onTestFinished(() => primary.close());
  await primary.exec(
    `create table orders (id integer primary key, item); insert into orders (item) values ('tea'), ('coffee')`,
  );
  await primary.start();
  await primary.sync();

  const line = await startTcpProxy(Number(new URL(s3.endpoint).port));
  onTestFinished(() => line.stop());
  const url = `s3://backups/app?endpoint=http://127.0.0.1:${line.port}`;
  const [wall] = withPanels({ title: 'Orders', sql: COUNT }).dashboards;
  const server = startCli(['serve', url, '--port', '0', '--dashboard', wall], s3.env);
  const listening = /http:\/\/127\.0\.0\.1:\d+(?=","replica")/;
  await eventually(() => server.stderr).toMatch(listening);
  const page = await visit(`${listening.exec(server.stderr)?.[0]}`, { dashboard: 'wall' });
  const [figure, state, activity] = ['.figure', '#state', '#activity'].map((part) => page.locator(part));
  await textOf(figure).toBe('2');
  await primary.commit(`delete from orders where item = 'coffee'`);
  await textOf(figure).toBe('1');

  line.isDown = true;
  line.drop();
  await primary.commit(`insert into orders values (7, 'cake'), (8, 'milk')`);
  await textOf(state).toBe('Store unreachable');
  await textOf(activity).toBe('Not current: Store unreachable');
  line.isDown = false;
  await textOf(figure).toBe('3');
  await textOf(activity).toBe('Live');

  server.child.kill('SIGSTOP');
  await textOf(activity).not.toBe('Live');
  await textOf(state).toBe('Offline');
  await textOf(page.locator('#age')).not.toBe(await page.locator('#age').textContent());
  await picture(page, 'offline');
  server.child.kill('SIGCONT');
  await textOf(activity).toBe('Live');

  await page.getByRole('link', { name: 'What happened?' }).click();
  await page.getByLabel('Find when').fill(`not exists (select 1 from orders where item = 'coffee')`);
  await page.keyboard.press('Enter');
  await textOf(page.locator('#changed')).toBe('orders 1 deleted');
  await primary.commit((await downloaded(page, () => page.locator('#undo').click())).text);
  await page.getByRole('link', { name: 'wall' }).click();
  await page.getByRole('button', { name: 'Go live' }).click();
  await textOf(figure).toBe('4');

  await page.getByRole('link', { name: 'Backup' }).click();
  await page.getByRole('button', { name: 'Verify' }).click();
  await textOf(page.locator('#verify-report')).toMatch(/^Sound/);
});

import { expect, test } from 'vitest';
import {
  COUNT,
  cellsOf,
  eventually,
  goTo,
  picture,
  run,
  serving,
  shared,
  shop,
  tabTo,
  textOf,
  visit,
} from '../harness.js';

test('the age of the newest transaction always shows, and past --max-age the bar is red', async () => {
  await textOf((await visit(shared.shop)).locator('#age')).toMatch(/^\d+ days ago$/);

  const replica = await shop();
  const page = await visit((await serving(replica.store, { maxAge: 3_600_000 })).url);
  const colour = () => page.locator('header').evaluate((bar) => getComputedStyle(bar).backgroundColor);
  await textOf(page.locator('#state')).toBe('Too old');
  await textOf(page.locator('#banner')).toContain('older than 60 min (--max-age)');
  const red = await colour();

  await replica.commit('insert into orders default values', { time: Date.now() });
  await textOf(page.locator('#state')).toBe('Following');
  await textOf(page.locator('#age')).toMatch(/^\d+ (s|min) ago$/);
  expect(await page.locator('#banner').isVisible()).toBe(false);
  expect(await colour()).not.toBe(red);

  await replica.commit('insert into orders default values', { time: Date.now() + 5 * 3_600_000 });
  await textOf(page.locator('#state')).toBe('Dated ahead');
  await textOf(page.locator('#age')).toBe('5 h ahead');
});

test('the picture has each level’s files and the gaps, and verify names the gap', async () => {
  const replica = await shop(0);
  const ago = (minutes: number) => Date.now() - minutes * 60_000;
  for (let txid = 2; txid <= 8; txid++)
    await replica.commit('insert into orders default values', {
      time: ago(90 - 10 * txid),
      publish: txid < 7,
    });
  replica.compact(1, 4);
  replica.snapshot(4);
  replica.remove(0, 1, 4);
  const { url } = await serving(replica.store);
  replica.publish(0, 8);
  const page = await visit(url, { page: 'backup' });
  const lane = (name: string) => page.locator('#lanes li', { hasText: name });
  await eventually(() => page.locator('#lanes strong').allTextContents()).toEqual([
    'History',
    'Snapshots',
    'Level 1',
    'Level 0',
    'Writes',
  ]);
  await textOf(page.locator('#reach')).toMatch(/Goes back5\d min/);
  await textOf(page.locator('#problems')).toContain('TXID 7 is missing');
  expect(await lane('Level 0').locator('.file').count()).toBe(3);
  const [gap, snapshot] = await Promise.all(
    ['.gap', '.snapshot'].map((mark) => page.locator(mark).first().boundingBox()),
  );
  expect(gap?.x).toBeGreaterThan(snapshot?.x ?? Number.NaN);

  await page.getByRole('button', { name: 'Verify' }).click();
  await textOf(page.locator('#verify-report')).toMatch(/^Damaged.*0000000000000007/);
  await picture(page, 'gap');
});

test('verify shows its progress, runs one at a time, and can be cancelled, by keyboard', async () => {
  const replica = await shop();
  const { url } = await serving(replica.store);
  const [page, other] = [await visit(url, { page: 'backup' }), await visit(url, { page: 'backup' })];
  for (const each of [page, other]) await each.locator('#lanes li').first().waitFor();
  replica.store.intercept = ({ operation }) => (operation === 'read' ? 'stall' : undefined);
  await tabTo(page, '#verify');
  await page.keyboard.press('Enter');
  await page.getByRole('progressbar').waitFor();
  await textOf(page.locator('#verify-step')).not.toContain('starting');
  await other.getByRole('button', { name: 'Verify' }).click();
  await textOf(other.locator('#verify-report')).toContain('BUSY');

  await page.keyboard.press('Enter');
  await textOf(page.locator('#verify-report')).toContain('Cancelled');
  // The stalled reads end only if the cancel reaches the server.
  replica.store.intercept = undefined;
  await eventually(async () => {
    await other.getByRole('button', { name: 'Verify' }).click();
    return other.locator('#verify-report > *').first().textContent();
  }).toMatch(/^Sound/);
});

test('a long silence is told of, and the largest write leads to what it changed', async () => {
  const page = await visit(shared.mishap, { page: 'backup' });
  await textOf(page.locator('#silence')).toMatch(/^Nothing has been written since, for \d+ days/);
  await page.getByRole('button', { name: 'See what changed' }).click();
  await textOf(page.locator('#changed')).toBe('orders 250 inserted');
});

test('a quick check never says Sound, the full one finds a flipped byte, and an old verdict is withdrawn', async () => {
  const replica = await shop();
  const key = replica.publish(1, 1, 3);
  const page = await visit(
    (await serving(replica.store)).url,
    { page: 'backup' },
    { viewport: { width: 1200, height: 620 } },
  );
  const report = page.locator('#verify-report');
  const press = (name: string) => page.getByRole('button', { name }).click();
  await page.locator('#facts').waitFor();
  await press('Verify');
  await textOf(report).toMatch(/^Sound/);

  const missing = await replica.commit('insert into orders default values', { publish: false });
  await replica.commit('insert into orders default values');
  await textOf(report).toContain('withdrawn');
  replica.publish(0, missing);
  await textOf(page.locator('#state')).toBe('Following');

  const bytes = replica.store.get(key);
  bytes[200] ^= 1;
  replica.store.put(key, bytes);
  await press('Quick check');
  await textOf(report).toMatch(/^No faults in the quick check/);
  await press('Verify');
  await textOf(report).toMatch(/^Damaged/);
  expect((await report.getByRole('listitem').first().boundingBox())?.y).toBeLessThan(500);
});

test('a server that started on a gap shows the backup and the past, and the present once it heals', async () => {
  const replica = await shop();
  const missing = await replica.commit('insert into orders default values', { publish: false });
  await replica.commit('insert into orders default values');
  const page = await visit((await serving(replica.store)).url, { page: 'backup' });
  await textOf(page.locator('#state')).toBe('Damaged');
  await textOf(page.locator('#problems')).toContain('TXID 5 is missing');
  await picture(page, 'damaged');

  await page.getByRole('link', { name: 'Query' }).click();
  await run(page, COUNT);
  await textOf(page.locator('#output')).toContain('REPLICA_GAP');
  await goTo(page, 'txid:3');
  await cellsOf(page).toEqual(['2']);
  await page.getByRole('switch', { name: 'Live' }).check();
  await page.getByRole('button', { name: 'Back to now' }).click();
  await textOf(page.locator('#output')).toContain('REPLICA_GAP');
  replica.publish(0, missing);
  await cellsOf(page).toEqual(['5']);
  await textOf(page.locator('#state')).toBe('Following');
});

test('the tables that the backup’s bytes come from are listed, the most first', async () => {
  const replica = await shop();
  await replica.commit('create table churn as select randomblob(30000) as x');
  for (let i = 0; i < 5; i++) await replica.commit('update churn set x = randomblob(30000)');
  const page = await visit((await serving(replica.store)).url, { page: 'backup' });
  await textOf(page.locator('#table-bytes li').first()).toMatch(/^churn .* now.*KiB · (9\d|100)%$/);
  await picture(page, 'table-bytes');
});

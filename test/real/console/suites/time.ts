import { expect, test } from 'vitest';
import {
  COUNT,
  cellsOf,
  editorOf,
  eventually,
  goTo,
  run,
  sell,
  serving,
  shared,
  shop,
  textOf,
  visit,
} from '../harness.js';

test('the live switch follows the writes, and off it stays put', async () => {
  const replica = await shop();
  const page = await visit((await serving(replica.store)).url, { sql: COUNT });
  await cellsOf(page).toEqual(['3']);
  await page.getByRole('switch', { name: 'Live' }).check();
  for (const orders of ['4', '5']) {
    await sell(replica);
    await cellsOf(page).toEqual([orders]);
  }
  await textOf(page.locator('#position')).toContain('0000000000000006');

  await page.getByRole('switch', { name: 'Live' }).uncheck();
  await eventually(() => page.locator('#activity').getAttribute('data-activity')).toBe('idle');
  await sell(replica);
  await textOf(page.locator('#head-txid')).toBe('0000000000000007');
  await cellsOf(page).toEqual(['5']);
});

test('the result follows a drag along the timeline, and goes live again at its end', async () => {
  const replica = await shop(9);
  const page = await visit((await serving(replica.store)).url, { sql: COUNT, live: '1' });
  const slider = page.getByRole('slider');
  await eventually(() => slider.getAttribute('max')).toBe('10');
  const box = (await slider.boundingBox()) ?? expect.unreachable();
  const moveTo = (stop: number) =>
    page.mouse.move(box.x + 7 + ((box.width - 14) * stop) / 10, box.y + 16, { steps: 8 });

  await moveTo(10);
  await page.mouse.down();
  for (const stop of [7, 0, 4]) {
    await moveTo(stop);
    await cellsOf(page).toEqual([String(stop)]);
    await textOf(page.locator('#moment')).toBe(`2025-01-01 00:00:0${stop} UTC`);
  }
  await page.mouse.up();
  const isAmber = () => page.locator('body.past').isVisible();
  await eventually(isAmber).toBe(true);

  await sell(replica);
  await textOf(page.locator('#head-txid')).toBe('000000000000000b');
  await cellsOf(page).toEqual(['4']);
  await page.getByRole('button', { name: 'Back to now' }).click();
  await cellsOf(page).toEqual(['10']);
  await eventually(isAmber).toBe(false);
  await sell(replica);
  await cellsOf(page).toEqual(['11']);
});

test('a typed time travels, with the schema of that time, and a bad one says why', async () => {
  const replica = await shop();
  await replica.commit('alter table orders rename to sales');
  const page = await visit((await serving(replica.store)).url, { sql: COUNT });
  await textOf(page.getByRole('alert')).toContain('no such table: orders');
  await textOf(page.locator('#schema')).toContain('sales');

  await goTo(page, '2025-01-01 00:00:02.5');
  await cellsOf(page).toEqual(['2']);
  await textOf(page.locator('#schema')).toContain('orders');
  await eventually(() => page.url()).toContain('at=txid%3A0000000000000003');
  await goTo(page, '2020-01-01');
  await textOf(page.getByRole('alert')).toMatch(/POINT_UNAVAILABLE.*earliest time/);
  await goTo(page, 'whenever');
  await textOf(page.getByRole('alert')).toContain('INVALID_TIME');
});

test('a copied link opens the same query, view and moment; Back undoes a run', async () => {
  const url = shared.shop;
  const page = await visit(
    url,
    { sql: COUNT, at: 'txid:3' },
    { permissions: ['clipboard-read', 'clipboard-write'] },
  );
  await cellsOf(page).toEqual(['2']);
  const sql = `select item || ' #&+%é' as label, total from orders`;
  await run(page, sql);
  await page.getByRole('radio', { name: 'Bars' }).check();
  await page.getByRole('button', { name: 'Copy link' }).click();
  await page.getByRole('button', { name: 'Link copied' }).waitFor();

  const other = await visit(await page.evaluate(() => navigator.clipboard.readText()));
  await textOf(editorOf(other)).toBe(sql);
  await textOf(other.locator('.u-legend')).toBe('labelitem 2 #&+%étotal2.5');
  await textOf(other.locator('#moment')).toBe('2025-01-01 00:00:02 UTC');

  await page.goBack();
  await cellsOf(page).toEqual(['2']);
  await textOf(editorOf(page)).toBe(COUNT);
});

test('a stalled replica is announced, until it mends', async () => {
  const replica = await shop();
  const page = await visit((await serving(replica.store)).url, { sql: COUNT, live: '1' });
  await cellsOf(page).toEqual(['3']);
  const missing = await replica.commit('insert into orders default values', { publish: false });
  await sell(replica);
  await textOf(page.locator('#state')).toBe('Stalled');
  await textOf(page.locator('#banner')).toMatch(/out of date.*0000000000000005/);
  replica.publish(0, missing);
  await cellsOf(page).toEqual(['5']);
  await page.locator('#banner').waitFor({ state: 'hidden' });
});

test('when the server goes, the rows go too, and a live query comes back with it', async () => {
  const replica = await shop();
  const server = await serving(replica.store);
  const page = await visit(server.url, { sql: COUNT, live: '1' });
  await cellsOf(page).toEqual(['3']);
  await server.close();
  await textOf(page.locator('#state')).toBe('Offline');
  await cellsOf(page).toEqual([]);

  await sell(replica);
  await serving(replica.store, { port: Number(new URL(server.url).port) });
  await cellsOf(page).toEqual(['4']);
  await textOf(page.locator('#state')).toBe('Following');
});

test('a typed time is read in the zone beside it, and one still to come is warned of', async () => {
  const page = await visit(shared.shop, { sql: COUNT }, { timezoneId: 'Asia/Tokyo' });
  const zone = page.getByRole('combobox', { name: 'Zone' });
  await eventually(() => zone.inputValue()).toBe('UTC');
  await goTo(page, '2999-01-01 09:00');
  await textOf(page.getByRole('alert')).toMatch(/2999-01-01T09:00:00.000Z is in the future.*read as UTC/);
  await cellsOf(page).toEqual(['3']);

  await zone.selectOption('Asia/Tokyo');
  await goTo(page, '2025-01-01 09:00:01');
  await cellsOf(page).toEqual(['1']);
  await textOf(page.locator('#moment')).toBe('2025-01-01 00:00:01 UTC');
  await textOf(page.locator('#moment-note')).toContain('09:00:01 in Asia/Tokyo');
  expect(await page.getByRole('alert').count()).toBe(0);

  await run(page, '');
  await goTo(page, '2025-01-01 09:00:02');
  await textOf(page.locator('#moment')).toBe('2025-01-01 00:00:02 UTC');
});

test('a chart that has no rows at one moment comes back at the next', async () => {
  const page = await visit(shared.shop, {
    sql: 'select item, total from orders',
    view: 'bars',
    at: 'txid:1',
  });
  await textOf(page.locator('#output')).toContain('The query gave no rows');
  await page.getByRole('button', { name: 'Back to now' }).click();
  await page.getByRole('img', { name: 'Chart of total by item' }).waitFor();
});

test('the timeline’s labels never overlap', async () => {
  const page = await visit(shared.mishap);
  const labels = page.locator('#scale span:visible');
  await textOf(labels.last()).toBe('now');
  for (const width of [1400, 810, 600, 320]) {
    await page.setViewportSize({ width, height: 800 });
    await eventually(async () => {
      const boxes = await labels.evaluateAll((all) =>
        all.map((label) => label.getBoundingClientRect().toJSON()),
      );
      return boxes.length > 1 && boxes.every((box, i) => i === 0 || box.left > boxes[i - 1].right);
    }).toBe(true);
  }
});

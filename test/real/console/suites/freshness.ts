// What looks fresh or right must be so.
import type { Page } from 'playwright-core';
import { expect, test } from 'vitest';
import { MemoryStore } from '../../../support/memory-store.js';
import {
  COUNT,
  cellsOf,
  ENDLESS,
  editorOf,
  eventually,
  goTo,
  restart,
  run,
  sell,
  serving,
  shared,
  shop,
  textOf,
  visit,
  withPanels,
} from '../harness.js';

const tilesOf = (page: Page) =>
  eventually(() =>
    page.locator('.panel').evaluateAll((all) => all.map((panel) => panel.textContent?.replace('SQL', ': '))),
  );

test('a wall screen follows its file through restarts, and recovers alone', async () => {
  const { store } = await shop();
  const [revenue, refunds] = [
    { title: 'Revenue', sql: 'select 900' },
    { title: 'Refunds', sql: 'select 7' },
  ];
  let server = await serving(store, withPanels(revenue, refunds));
  const page = await visit(server.url, { dashboard: 'wall' });
  await tilesOf(page).toEqual(['Revenue: 900', 'Refunds: 7']);
  server = await restart(server, store, withPanels(refunds, revenue));
  await tilesOf(page).toEqual(['Refunds: 7', 'Revenue: 900']);
  server = await restart(server, store);
  await textOf(page.locator('#panels')).toContain('no dashboard "wall"');
  await restart(server, store, withPanels(revenue, refunds, { title: 'Orders', sql: COUNT }));
  await tilesOf(page).toEqual(['Revenue: 900', 'Refunds: 7', 'Orders: 3']);
  await textOf(page.locator('#activity')).toBe('Live');
});

test('a slow panel does not keep the others blank', async () => {
  const panels = withPanels({ title: 'Quick', sql: COUNT }, { title: 'Slow', sql: ENDLESS });
  const { url } = await serving((await shop()).store, { ...panels, workers: 2, timeout: 600_000 });
  await tilesOf(await visit(url, { dashboard: 'wall' })).toEqual(['Quick: 3', 'Slow: Running…']);
});

test('as time passes, a panel that reads the clock runs again, and a stream that went silent is not Live', async () => {
  const replica = await shop();
  const { url } = await serving(replica.store, withPanels({ title: 'Now', sql: `select unixepoch('now')` }));
  const [clock, dropped] = [await visit(url, { dashboard: 'wall' }), await visit(url)];
  const first = await clock.locator('.figure').textContent();
  // As a proxy would that forgets the stream and leaves it open: only the first result gets through.
  await dropped.evaluate(() => {
    const real = fetch;
    window.fetch = async (path, init) => {
      const response = await real(path, init);
      if (path !== 'live') return response;
      window.fetch = real;
      const { value } = await response.body.getReader().read();
      return new Response(new ReadableStream({ start: (stream) => stream.enqueue(value) }));
    };
  });
  await editorOf(dropped).fill(COUNT);
  await dropped.getByRole('switch', { name: 'Live' }).check();
  await cellsOf(dropped).toEqual(['3']);
  await sell(replica);
  await dropped.getByText('its stream has gone silent').waitFor();
  await cellsOf(dropped).toEqual(['4']);
  await textOf(clock.locator('.figure')).not.toBe(first);
});

test('Live is not said while the backup is too old or stalled', async () => {
  await textOf((await visit(shared.mishap, { dashboard: 'shop' })).locator('#activity')).toBe(
    'Not current: Too old',
  );
  const replica = await shop();
  const page = await visit((await serving(replica.store)).url, { sql: COUNT, live: '1' });
  await textOf(page.locator('#activity')).toBe('Following changes');
  await replica.commit('insert into orders default values', { publish: false });
  await sell(replica);
  await textOf(page.locator('#activity')).toBe('Not current: Stalled');
});

test('rows under SQL or a parameter that was edited since are marked as the old query’s', async () => {
  const sql = `${COUNT} where id > :id`;
  const page = await visit(shared.shop, { sql, ':id': '1' });
  await cellsOf(page).toEqual(['2']);
  expect(await page.locator('#origin').count()).toBe(0);
  await page.getByLabel(':id').fill('0');
  await page.getByRole('slider').press('ArrowLeft');
  await textOf(page.locator('#origin')).toContain('Edited since it was run');
  await page.getByRole('button', { name: 'Run' }).click();
  await cellsOf(page).toEqual(['3']);
  expect(await page.locator('#origin').count()).toBe(0);
  await editorOf(page).fill('select 9');
  await textOf(page.locator('#origin')).toContain(`still the result of ${sql}`);
});

test('one database’s data is never shown under another’s name', async () => {
  const directory = new MemoryStore();
  const [a, b] = [await shop(1), await shop(2)];
  for (const [name, { store }] of Object.entries({ a, b }))
    for (const key of store.keys()) directory.put(`${name}.db/${key}`, store.get(key));
  const sql = `select count(*), printf('%.99c', 'z') from orders`;
  const page = await visit((await serving(directory)).url, { sql, db: 'a.db' });
  await page.locator('#picker-open').click();
  await page.getByRole('option', { name: 'b.db' }).click();
  await cellsOf(page).toContain('2');
  await page.locator('#output td button').click();
  await page.locator('#value').waitFor();
  await page.goBack();
  await cellsOf(page).toContain('1');
  expect(await page.locator('#value').count()).toBe(0);

  const server = await serving(a.store);
  const single = await visit(server.url, { sql: COUNT, at: 'txid:1' });
  await cellsOf(single).toEqual(['0']);
  await single.locator('#state').waitFor();
  await restart(server, Object.assign(b.store, { url: 'memory://other' }));
  await textOf(single.locator('#replica-url')).toBe('memory://other');
  await cellsOf(single).toEqual(['2']);
  await textOf(single.locator('#moment')).toBe('Now');
});

test('Live goes on after an error, with its sort, and Cancel turns it off', async () => {
  const replica = await shop(2);
  const page = await visit((await serving(replica.store, { timeout: 600_000 })).url, {
    sql: 'select id from orders',
    live: '1',
    sort: '-1',
  });
  await cellsOf(page).toEqual(['2', '1']);
  await replica.commit('alter table orders rename to sales');
  await textOf(page.locator('#output')).toContain('no such table');
  await replica.commit('alter table sales rename to orders; insert into orders default values');
  await cellsOf(page).toEqual(['3', '2', '1']);

  await run(page, ENDLESS);
  await page.getByRole('button', { name: 'Cancel' }).click();
  await eventually(() => page.getByRole('switch', { name: 'Live' }).isChecked()).toBe(false);
});

test('a time typed as the page shows it leads to the state that was labelled so', async () => {
  const replica = await shop(0);
  for (const time of ['10.250', '10.750', '20.500'])
    await replica.commit('insert into orders default values', {
      time: Date.parse(`2025-01-01T00:00:${time}Z`),
    });
  const page = await visit((await serving(replica.store)).url, { sql: COUNT, at: 'txid:2' });
  await textOf(page.locator('#moment')).toBe('2025-01-01 00:00:10.250 UTC');
  for (const [typed, orders] of [
    ['00:00:20 UTC', '3'],
    ['00:00:10.250 UTC', '1'],
    ['00:00:10', '2'],
    ['00:00:09', '0'],
  ]) {
    await goTo(page, `2025-01-01 ${typed}`);
    await cellsOf(page).toEqual([orders]);
  }
});

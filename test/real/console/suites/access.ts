import { once } from 'node:events';
import { createServer, request } from 'node:http';
import type { AddressInfo } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { MemoryStore } from '../../../support/memory-store.js';
import {
  COUNT,
  cellsOf,
  eventually,
  picture,
  run,
  serving,
  shared,
  shop,
  tabTo,
  textOf,
  visit,
  withDashboard,
  withRoles,
} from '../harness.js';

test('everything works by keyboard alone', async () => {
  const page = await visit(shared.shop);
  await eventually(() => page.getByRole('slider').getAttribute('max')).toBe('4');
  await page.keyboard.type('select 1, count(*) from orders ');
  await page.keyboard.press('Control+Enter');
  await cellsOf(page).toEqual(['1', '3']);

  await tabTo(page, '#live');
  await page.keyboard.press('Space');
  await textOf(page.locator('#activity')).toBe('Following changes');
  await tabTo(page, '#slider');
  await page.keyboard.press('Home');
  await cellsOf(page).toEqual(['1', '0']);
  await page.keyboard.press('ArrowRight');
  await cellsOf(page).toEqual(['1', '1']);
  expect(await page.getByRole('slider').getAttribute('aria-valuetext')).toBe('2025-01-01 00:00:01 UTC');

  await tabTo(page, '#schema button');
  await page.keyboard.press('Enter');
  await cellsOf(page).toEqual(['1', 'item 1', '1.5']);
  await tabTo(page, '.segments input');
  await page.keyboard.press('ArrowRight');
  await page.getByRole('img', { name: 'Chart of item 1 by id' }).waitFor();
});

test('the theme is the system’s until one is chosen, and a phone needs no sideways scrolling', async () => {
  const url = shared.shop;
  const link = { sql: 'select *, *, * from orders' };
  const page = await visit(url, link, { colorScheme: 'dark', viewport: { width: 360, height: 700 } });
  const brightness = () =>
    page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)?.[0]));
  await cellsOf(page).toHaveLength(27);
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
  expect(await brightness()).toBeLessThan(50);
  await page.getByRole('button', { name: 'Dark theme' }).click();
  await page.reload();
  await eventually(brightness).toBeGreaterThan(200);
});

test('it asks for the token, keeps it over a reload, and leaves it out of the address', async () => {
  const token = 'a-dummy-token-for-this-test';
  const page = await visit((await serving((await shop()).store, { token })).url, { sql: COUNT, live: '1' });
  const enter = async (text: string) => {
    await page.getByLabel('Token', { exact: true }).fill(text);
    await page.keyboard.press('Enter');
  };
  await enter('wrong');
  await page.getByText('The server refused that token.').waitFor();
  await page.keyboard.press('Escape');
  await enter(` ${token} `);
  await cellsOf(page).toEqual(['3']);
  await page.reload();
  await cellsOf(page).toEqual(['3']);
  expect(page.url()).not.toContain(token);
});

test('it works under a path prefix', async () => {
  const url = shared.shop;
  const proxy = createServer((incoming, outgoing) => {
    const { method, headers, url: path = '' } = incoming;
    if (!path.startsWith('/reports/')) return void outgoing.writeHead(404).end();
    const onward = request(url + path.slice('/reports'.length), { method, headers }, (reply) => {
      reply.pipe(outgoing.writeHead(reply.statusCode ?? 502, reply.headers));
    });
    incoming.pipe(onward.on('error', () => outgoing.destroy()));
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => proxy.close().closeAllConnections());
  const page = await visit(`http://127.0.0.1:${(proxy.address() as AddressInfo).port}/reports/`, {
    sql: COUNT,
    live: '1',
  });
  await cellsOf(page).toEqual(['3']);
  await eventually(() => page.getByRole('slider').getAttribute('max')).toBe('4');
});

test('the picker finds one database in a thousand, and the link names it', async () => {
  const odd = 'eu/Café <b>50%</b> #1?.db';
  const replica = await shop();
  const store = new MemoryStore();
  const first = replica.encode(1);
  for (let i = 1; i < 1000; i++) store.put(`tenants/${i}.db/${replica.key(0, 1)}`, first);
  for (const key of replica.store.keys()) store.put(`${odd}/${key}`, replica.store.get(key));
  const { url } = await serving(store, { pollInterval: 1000 });
  const page = await visit(url, { sql: COUNT });

  await textOf(page.locator('#picker-note')).toContain('Showing 100 of 1,000 databases');
  await page.keyboard.type('CAFÉ');
  await eventually(() => page.getByRole('listbox').getByRole('option').allTextContents()).toEqual([odd]);
  await page.keyboard.press('Enter');
  await cellsOf(page).toEqual(['3']);
  await eventually(() => page.getByRole('slider').getAttribute('max')).toBe('4');
  await eventually(() => page.url()).toContain('db=');
  await cellsOf(await visit(page.url())).toEqual(['3']);

  await page.getByRole('button', { name: `Database: ${odd}` }).click();
  await page.keyboard.type('/99');
  await page.keyboard.press('ArrowDown');
  await page.keyboard.press('Enter');
  await cellsOf(page).toEqual(['0']);
  await textOf(page.locator('#picker-open')).toBe('tenants/990.db');

  const lost = await visit(url, { sql: COUNT, db: 'nobody.db' });
  await textOf(lost.locator('.error')).toContain('there is no database');
});

test('in a directory, each page shows the database that is picked', async () => {
  const store = new MemoryStore();
  for (const [name, orders] of [
    ['a.db', 1],
    ['eu/b.db', 2],
  ] as const) {
    const replica = await shop(orders);
    for (const key of replica.store.keys()) store.put(`${name}/${key}`, replica.store.get(key));
  }
  const page = await visit((await serving(store, withDashboard())).url, { dashboard: 'shop' });
  const pick = (name: string) => page.getByRole('option', { name }).click();
  await pick('a.db');
  await textOf(page.locator('.panel .figure').first()).toBe('1');
  await page.getByRole('link', { name: 'What happened?' }).click();
  await textOf(page.locator('#changed')).toBe('orders 1 inserted');
  await page.locator('#picker-open').click();
  await pick('eu/b.db');
  await textOf(page.locator('#changed')).toBe('orders 2 inserted');
  await page.getByRole('link', { name: 'Backup' }).click();
  await textOf(page.locator('#stored')).toContain('in 3 files');
});

test('a role is offered only the pages and tables that it may use', async () => {
  const replica = await shop();
  await replica.commit('create table sessions (secret)');
  const { url } = await serving(
    replica.store,
    withRoles({ support: { hide: ['sessions', 'orders.total'], past: false } }),
  );
  const page = await visit(url, { page: 'changes' });
  await page.getByLabel('Token', { exact: true }).fill('support');
  await page.keyboard.press('Enter');
  await textOf(page.locator('main')).toContain('The role support may not compare points');
  await eventually(() => page.locator('#tabs a').allTextContents()).toEqual(['Query', 'Backup']);

  await page.getByRole('link', { name: 'Query' }).click();
  await textOf(page.locator('#schema')).toBe('ordersidinteger keyitemtextRows');
  await run(page, 'select * from orders limit 1');
  await cellsOf(page).toEqual(['1', 'item 1', 'NULL']);
  await textOf(page.locator('#output .note')).toContain('total');
  expect(await page.locator('#timeline, #output .link').count()).toBe(0);
  await picture(page, 'role');

  await page.getByRole('link', { name: 'Backup' }).click();
  await page.locator('#facts').waitFor();
  expect(await page.locator('#verify, #table-bytes, #largest').count()).toBe(0);
});

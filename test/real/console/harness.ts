// The built console, served by the real server, in real Chromium.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Browser, BrowserContextOptions, Locator, Page } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { type ServeOptions, serve } from '../../../src/server/serve.js';
import type { Store } from '../../../src/store/store.js';
import { launchChromium, openPage } from '../../support/chromium.mjs';
import { ReplicaBuilder } from '../../support/replica-builder.js';

export const COUNT = 'select count(*) as n from orders';

export const ENDLESS =
  'with recursive n(i) as (select 1 union all select i + 1 from n) select count(*) from n';

export const TEAL = [0x14, 0xa8, 0x9a];

export const MARKUP = `<img src=x onerror="alert(1)"><b>it's</b>`;

const SERVING = { port: 0, pollInterval: 50, drainTimeout: 0, workers: 1 };

const DASHBOARD = {
  title: `Shop ${MARKUP}`,
  panels: [
    { title: 'Orders', view: 'number', sql: COUNT },
    { title: 'State', view: 'number', sql: 'select litestream_txid()' },
    { title: 'Totals', view: 'bars', sql: 'select item, total from orders' },
    { title: MARKUP, sql: 'select id, item from orders limit 9' },
    { title: 'Broken', view: 'line', sql: 'select nope from orders' },
  ],
};

/** TXIDs 1 to 6. The accident is TXID 4. */
const MISHAP = [
  `create table orders (id integer primary key, item text collate nocase, total real);
   create table notes (body); create table drafts (body); insert into drafts values ('kept');
   create table _litestream_seq (id integer primary key, seq integer)`,
  `with recursive n(i) as (select 1 union all select i + 1 from n where i < 250)
   insert into orders select i, 'item ' || i, i + 0.5 from n`,
  `update orders set item = 'ITEM 1', total = null where id = 1; insert into _litestream_seq values (1, 1)`,
  'delete from orders where id > 100',
  `insert into notes values ('${MARKUP.replace("'", "''")}')`,
  'drop table drafts',
];

let browser: Browser;
let folder: string;
const closers: (() => unknown)[] = [];

/** Servers whose replicas no test may change: `shop()`'s, and one with the history of `MISHAP`. */
export const shared = { shop: '', mishap: '' };

export function useConsole(): void {
  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), 'litetap-console-'));
    closers.push(() => rmSync(folder, { recursive: true }));
    writeFileSync(join(folder, 'shop.yml'), JSON.stringify(DASHBOARD));
    const share = async (replica: ReplicaBuilder, options: ServeOptions) => {
      closers.push(() => replica.close());
      const server = await serve(replica.store, { ...SERVING, ...withDashboard(), ...options });
      closers.push(() => server.close());
      return server.url;
    };
    shared.shop = await share(await buildShop(3), { timeout: 600_000, maxRows: 500, pollInterval: 1000 });
    shared.mishap = await share(await mishap(), { maxAge: 3_600_000, pollInterval: 1000 });
    browser = await launchChromium();
    closers.push(() => browser.close());
  });
  afterAll(async () => {
    for (const close of closers.reverse()) await close();
  });
}

export const withDashboard = () => ({ dashboards: [join(folder, 'shop.yml')] });

/** Writes the dashboard `wall`, whose panels are numbers unless they say otherwise. */
export function withPanels(...panels: object[]) {
  const path = join(folder, 'wall.yml');
  writeFileSync(path, JSON.stringify({ panels: panels.map((panel) => ({ view: 'number', ...panel })) }));
  return { dashboards: [path] };
}

/** Each role's token is its name. */
export function withRoles(roles: Record<string, object>) {
  const policy = join(folder, 'access.yml');
  const entries = Object.entries(roles).map(([token, rules]) => [token, { token, ...rules }]);
  writeFileSync(policy, JSON.stringify({ roles: Object.fromEntries(entries) }));
  return { policy };
}

export async function mishap(): Promise<ReplicaBuilder> {
  const replica = new ReplicaBuilder();
  for (const sql of MISHAP) await replica.commit(sql);
  return replica;
}

async function buildShop(orders: number): Promise<ReplicaBuilder> {
  const replica = new ReplicaBuilder();
  await replica.commit('create table orders (id integer primary key, item text, total real)');
  for (let i = 0; i < orders; i++) await sell(replica);
  return replica;
}

/** At TXID n there are n - 1 orders. */
export async function shop(orders = 3): Promise<ReplicaBuilder> {
  const replica = await buildShop(orders);
  onTestFinished(() => replica.close());
  return replica;
}

export function sell(replica: ReplicaBuilder): Promise<number> {
  return replica.commit(
    `insert into orders (item, total) values ('item ${replica.txid}', ${replica.txid}.5)`,
  );
}

export async function serving(store: Store, options: ServeOptions = {}) {
  const server = await serve(store, { ...SERVING, ...options });
  onTestFinished(() => server.close());
  return server;
}

/** Stops a server, and starts another at its address. */
export async function restart(
  server: { url: string; close(): Promise<void> },
  store: Store,
  options: ServeOptions = {},
) {
  await server.close();
  return serving(store, { ...options, port: Number(new URL(server.url).port) });
}

/** The test fails if the page throws, breaks its security policy, or asks any other origin for anything. */
export async function visit(
  url: string,
  link: Record<string, string> = {},
  options?: BrowserContextOptions,
): Promise<Page> {
  const fields = new URLSearchParams(link).toString();
  const { page, problems, requests } = await openPage(browser, fields ? `${url}#${fields}` : url, options);
  page.setDefaultTimeout(60_000);
  onTestFinished(async () => {
    await page.context().close();
    expect(problems).toEqual([]);
    expect(requests.filter((asked: string) => new URL(asked).origin !== new URL(url).origin)).toEqual([]);
  });
  return page;
}

export const eventually = <T>(read: () => T | Promise<T>) => expect.poll(read, { timeout: 30_000 });
export const textOf = (locator: Locator) => eventually(() => locator.textContent());
export const cellsOf = (page: Page) => eventually(() => page.locator('#output td').allTextContents());
export const editorOf = (page: Page) => page.getByRole('textbox', { name: 'SQL' });

export async function run(page: Page, sql: string): Promise<void> {
  await editorOf(page).fill(sql);
  await page.keyboard.press('Control+Enter');
}

export async function goTo(page: Page, point: string): Promise<void> {
  await page.getByRole('textbox', { name: 'Go to' }).fill(point);
  await page.keyboard.press('Enter');
}

export async function tabTo(page: Page, selector: string, key = 'Tab'): Promise<void> {
  for (let presses = 0; presses < 60; presses++) {
    await page.keyboard.press(key);
    if (await page.locator(`${selector}:focus`).count()) return;
  }
  throw new Error(`${key} does not reach ${selector}`);
}

/** The file that `act` downloads. */
export async function downloaded(page: Page, act: () => Promise<void>) {
  const [download] = await Promise.all([page.waitForEvent('download'), act()]);
  return { name: download.suggestedFilename(), text: readFileSync(await download.path(), 'utf8') };
}

/** How many pixels of the chart have exactly this colour. */
export function pixelsOf(page: Page, rgb: number[]): Promise<number> {
  return page
    .locator('.chart canvas')
    .first()
    .evaluate((canvas: HTMLCanvasElement, colour) => {
      const data = canvas.getContext('2d')?.getImageData(0, 0, canvas.width, canvas.height).data ?? [];
      let count = 0;
      for (let i = 0; i < data.length; i += 4) if (colour.every((part, j) => data[i + j] === part)) count++;
      return count;
    }, rgb);
}

/** Saves a picture to look at, if CONSOLE_PICTURES names a folder. */
export async function picture(page: Page, name: string): Promise<void> {
  const pictures = process.env.CONSOLE_PICTURES;
  if (pictures) await page.screenshot({ path: join(pictures, `${name}.png`), fullPage: true });
}

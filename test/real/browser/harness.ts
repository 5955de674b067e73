// Chromium, the built pages, and Ceph's S3 gateway with three buckets: `public`, `private` and `no-cors`.
import type { Browser, BrowserContextOptions, Page } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import type * as Litetap from '../../../src/platform/browser/index.js';
import { launchChromium, openPage } from '../../support/chromium.mjs';
import { Litestream } from '../../support/litestream.mjs';
import { freePort } from '../../support/servers/process.mjs';
import { startS3 } from '../../support/servers/s3.mjs';
import { createBucket, createRole, ROLE, upload } from './bucket.js';
import { startSite } from './site.js';

// What the functions that run in the page find there.
declare global {
  const litetap: typeof Litetap;
  const db: Litetap.Database;
  function commit(sql: string): Promise<string>;
  function failure(work: Promise<unknown>): Promise<string>;
  function keys(): Promise<Litetap.S3Credentials>;
}

export const PATIENT = { timeout: 60_000 };
const orders = (from: number, to: number) => `
  create table if not exists orders (id integer primary key, product text, cents integer, note text);
  with recursive n(i) as (select ${from} union all select i + 1 from n where i < ${to})
  insert into orders select i, case i % 3 when 0 then 'tea' when 1 then 'coffee' else 'cocoa' end,
    i * 7919 % 2000, hex(randomblob(100)) from n`;

export let s3: Awaited<ReturnType<typeof startS3>>;
export let site: Awaited<ReturnType<typeof startSite>>;
/** A free port whose origin the public bucket allows. */
export let devPort: number;
/** The URL of the `shop` fixture in the public bucket. */
export let shop: string;
let browser: Browser;

export function useBuckets(): void {
  beforeAll(async () => {
    s3 = await startS3({ sts: true });
    site = await startSite();
    browser = await launchChromium();
    devPort = await freePort();
    await createRole(s3);
    await createBucket(s3, 'public', '*', [site.origin, `http://127.0.0.1:${devPort}`]);
    await createBucket(s3, 'private', ROLE, [site.origin]);
    await createBucket(s3, 'no-cors', '*');
    shop = await upload(s3, 'public', 'app/shop', 'shop');
  });

  afterAll(() => Promise.all([browser?.close(), site?.stop(), s3?.stop()]));
}

export async function visit(path: string, options?: BrowserContextOptions): Promise<Page> {
  const { page, problems } = await openPage(browser, new URL(path, site.origin).href, options);
  page.setDefaultTimeout(PATIENT.timeout);
  onTestFinished(async () => {
    await page.context().close();
    expect(problems).toEqual([]);
  });
  await page.evaluate(() => {
    const describe = (error: unknown) =>
      error instanceof litetap.LitetapError ? `${error.code}: ${error.message}` : `not ours: ${error}`;
    Object.assign(globalThis, { failure: (work: Promise<unknown>) => work.then(() => 'no error', describe) });
  });
  return page;
}

/** A page whose `db` is the replica at `url`. */
export async function visitWith(
  url: string,
  options: Litetap.OpenOptions = {},
  path = '/bare/',
): Promise<Page> {
  const page = await visit(path);
  await page.waitForFunction(() => 'litetap' in globalThis);
  const openDb = async (given: { url: string; options: Litetap.OpenOptions }) =>
    void Object.assign(globalThis, { db: await litetap.open(given.url, given.options) });
  await page.evaluate(openDb, { url, options });
  return page;
}

export async function startPrimary(bucket: string, path: string, rows: number, config?: object) {
  const primary = await Litestream.create({ replica: s3.url(bucket, path), env: s3.env, config });
  onTestFinished(() => primary.close());
  await primary.exec(orders(1, rows));
  await primary.start();
  return { primary, url: s3.url(bucket, path), first: await primary.sync() };
}

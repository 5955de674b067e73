import type { Page } from 'playwright-core';
import { expect, test } from 'vitest';
import {
  COUNT,
  cellsOf,
  editorOf,
  eventually,
  goTo,
  MARKUP,
  sell,
  serving,
  shared,
  shop,
  tabTo,
  textOf,
  visit,
  withDashboard,
} from '../harness.js';

/** Read in one step, so that panels of two states would be caught. */
const stateOf = (page: Page) =>
  eventually(() =>
    page.evaluate(() => {
      const texts = (selector: string) =>
        [...document.querySelectorAll(selector)].map((each) => each.textContent);
      const [orders, txid] = texts('.panel .figure');
      return {
        orders,
        txid,
        heading: texts('#dashboard-position .txid')[0],
        rows: texts('.panel .rows tbody tr').length,
      };
    }),
  );

function stateAt(number: number) {
  const txid = String(number).padStart(16, '0');
  return { orders: String(number - 1), txid, heading: txid, rows: number - 1 };
}

test('all panels show one TXID, live, paused and along the timeline, and a failing one its error', async () => {
  const replica = await shop();
  const page = await visit((await serving(replica.store, withDashboard())).url, { dashboard: 'shop' });
  await stateOf(page).toEqual(stateAt(4));
  await textOf(page.getByRole('alert')).toMatch(/SQL_ERROR.*no such column: nope/);
  await page.getByRole('img', { name: 'Chart of total by item' }).waitFor();
  await sell(replica);
  await stateOf(page).toEqual(stateAt(5));

  await page.getByRole('button', { name: 'Pause' }).click();
  await sell(replica);
  await textOf(page.locator('#head-txid')).toBe(stateAt(6).txid);
  await stateOf(page).toEqual(stateAt(5));
  await tabTo(page, '#slider');
  await page.keyboard.press('Home');
  await stateOf(page).toEqual(stateAt(1));
  await page.keyboard.press('ArrowRight');
  await stateOf(page).toEqual(stateAt(2));

  await goTo(page, '2020-01-01');
  await textOf(page.getByRole('alert')).toContain('POINT_UNAVAILABLE');
  expect(await page.locator('.panel').count()).toBe(0);
  await page.getByRole('button', { name: 'Go live' }).click();
  await stateOf(page).toEqual(stateAt(6));
});

test('titles stay text, a panel opens as a query at the same moment, and Back returns', async () => {
  const page = await visit(shared.shop, { dashboard: 'shop', at: '2025-01-01 00:00:02' });
  await stateOf(page).toEqual(stateAt(3));
  for (const selector of ['#tabs', '#dashboard-title', '#panels'])
    await textOf(page.locator(selector)).toContain(MARKUP);
  expect(await page.locator('img[src=x], b').count()).toBe(0);

  await page.getByRole('button', { name: 'SQL of Orders' }).click();
  await cellsOf(page).toEqual(['2']);
  await textOf(editorOf(page)).toBe(COUNT);
  await page.goBack();
  await page.locator('#panels').waitFor();
  expect(new URL(page.url()).hash).toBe(`#dashboard=shop&at=txid%3A${stateAt(3).txid}`);
  await page.goto(`${shared.shop}#dashboard=lost`);
  await textOf(page.getByRole('alert')).toContain('no dashboard "lost"');
});

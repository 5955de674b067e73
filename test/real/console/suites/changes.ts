import type { Page } from 'playwright-core';
import { expect, onTestFinished, test } from 'vitest';
import { downloaded, eventually, MARKUP, mishap, serving, shared, tabTo, textOf, visit } from '../harness.js';

const listOf = (page: Page) =>
  eventually(() =>
    page.locator('#diff:visible #changed li > button, #diff:visible summary').allTextContents(),
  );
const firstRowOf = (page: Page) =>
  eventually(() => page.locator('#changed-rows tbody tr:first-child td').allTextContents());

test('two points give the tables with their counts, and rows old beside new, a page at a time', async () => {
  const page = await visit(shared.mishap, { page: 'changes', from: 'txid:2' });
  await listOf(page).toEqual([
    'orders 150 deleted 1 updated',
    'drafts 1 deleted',
    'notes 1 inserted',
    'drafts table dropped',
  ]);
  await textOf(page.locator('#undo-effect')).toContain(
    'puts back 151 deleted rows, reverts 1 updated row, removes 1 inserted row and reverts 1 schema change',
  );
  await firstRowOf(page).toEqual(['1', 'item 1 → ITEM 1', '1.5 → NULL']);
  expect(await page.locator('#changed-rows del').allTextContents()).toEqual(['item 1', '1.5']);
  await page.getByRole('button', { name: 'Next rows' }).click();
  await firstRowOf(page).toEqual(['200', 'item 200', '200.5']);
  await textOf(page.locator('#diff .pager')).toContain('101–151 of 151');
  await page.getByRole('button', { name: 'Previous rows' }).click();
  await firstRowOf(page).toContain('1.5 → NULL');

  await page.getByRole('button', { name: 'notes' }).click();
  await firstRowOf(page).toEqual(['1', MARKUP]);
  const { name, text } = await downloaded(page, () => page.locator('#undo-table').click());
  expect(name).toBe('undo-notes-2-6.sql');
  expect(text).toMatch(/DELETE FROM \S*"notes"/);
  expect(text).not.toContain('orders');
  await eventually(() => page.url()).toContain('table=notes');
  await page.reload();
  await firstRowOf(page).toEqual(['1', MARKUP]);
});

test('by keyboard, a row’s history finds the bad DELETE, and its script puts the rows back', async () => {
  const page = await visit(shared.mishap, { page: 'changes', from: 'txid:2' });
  await firstRowOf(page).toHaveLength(3);
  await tabTo(page, '.row-delete .link');
  await page.keyboard.press('Enter');
  await textOf(page.locator('.version-delete')).toContain('2025-01-01 00:00:03 UTC · TXID 4');
  await tabTo(page, '.version-delete .link');
  await page.keyboard.press('Enter');
  await listOf(page).toEqual(['orders 150 deleted']);
  await tabTo(page, '#undo', 'Shift+Tab');
  const { text } = await downloaded(page, () => page.keyboard.press('Enter'));

  const replica = await mishap();
  onTestFinished(() => replica.close());
  await replica.commit(text);
  expect(
    await replica.query('select count(*) as n, max(total) as most, min(item) as first from orders'),
  ).toEqual([{ n: 250, most: 250.5, first: 'ITEM 1' }]);
});

test('a row’s history finds an update, an insert, and a table that was dropped', async () => {
  const page = await visit(shared.mishap);
  for (const [table, row, txid] of [
    ['orders', '.row-update', 3],
    ['notes', '.row-insert', 5],
    ['drafts', '.row-delete', 6],
  ] as const) {
    await page.goto(`${shared.mishap}#page=changes&from=txid:2&table=${table}`);
    await textOf(page.locator('#changed-table')).toBe(table);
    await page.locator(`${row} .link`).first().click();
    await textOf(page.locator('#versions > li').first()).toContain(`TXID ${txid}`);
  }
});

test('Find when moves the timeline, or says why not', async () => {
  const page = await visit(shared.mishap, { page: 'changes' });
  await listOf(page).toContain('orders 100 inserted');
  for (const [condition, said] of [
    ['select count(*) > 999 from orders', 'not true at any point'],
    ['1', 'true already at the earliest point'],
    ['select nope from orders', 'no such column: nope'],
    ['select count(*) from notes', 'became true'],
  ] as const) {
    await page.getByLabel('Find when').fill(condition);
    await page.keyboard.press('Enter');
    await textOf(page.locator('#found')).toContain(said);
  }
  await textOf(page.locator('#moment')).toBe('2025-01-01 00:00:03 UTC → 2025-01-01 00:00:04 UTC');
  await listOf(page).toEqual(['notes 1 inserted']);
});

test('the two ends push each other along, and typed ends that cross offer no script', async () => {
  const page = await visit(shared.mishap, { page: 'changes', from: 'txid:2', at: 'txid:3' });
  await listOf(page).toEqual(['orders 1 updated']);
  await eventually(() => page.locator('#slider').getAttribute('max')).toBe('6');
  await page.getByRole('slider', { name: 'From' }).press('ArrowRight');
  await listOf(page).toEqual(['orders 150 deleted']);
  await page.getByRole('slider', { name: 'To' }).press('Home');
  await listOf(page).toEqual(['orders 250 inserted']);

  for (const [from, said] of [
    ['txid:5', 'From is later than To'],
    ['txid:2', 'Nothing changed'],
    ['2020-01-01', 'POINT_UNAVAILABLE'],
  ] as const) {
    await page.getByRole('textbox', { name: 'Compare from' }).fill(from);
    await page.keyboard.press('Enter');
    await textOf(page.locator('#no-diff')).toContain(said);
    expect(await page.locator('#undo').isVisible()).toBe(false);
  }
  await page.getByRole('button', { name: 'Compare from the earliest point' }).click();
  await listOf(page).toEqual(['orders 250 inserted']);
});

test('rows are filtered by kind and condition, a page is jumped to, and a link shows that view after more writes', async () => {
  const replica = await mishap();
  onTestFinished(() => replica.close());
  await replica.commit(
    `with recursive n(i) as (select 1001 union all select i + 1 from n where i < 2000) insert into orders (id) select i from n`,
  );
  const { url } = await serving(replica.store);
  const page = await visit(
    url,
    { page: 'changes', from: 'txid:2' },
    { permissions: ['clipboard-read', 'clipboard-write'] },
  );
  await page.getByLabel('Kind of change').selectOption('inserted');
  await firstRowOf(page).toContain('1001');
  await page.getByLabel('Condition on the rows').fill('id > 1100');
  await page.keyboard.press('Enter');
  await textOf(page.locator('.pager')).toContain('1–100 of 900');
  await page.getByLabel('Go to page').fill('7');
  await page.keyboard.press('Enter');
  await firstRowOf(page).toContain('1701');

  await page.getByRole('button', { name: 'Copy link' }).click();
  await page.getByRole('button', { name: 'Link copied' }).waitFor();
  await replica.commit('delete from orders where id between 1101 and 1500');
  await textOf(page.locator('#head-txid')).toBe('0000000000000008');
  const other = await visit(await page.evaluate(() => navigator.clipboard.readText()));
  await firstRowOf(other).toContain('1701');
  await textOf(other.locator('.pager')).toContain('601–700 of 900');

  await other.getByLabel('Condition on the rows').fill('id >');
  await other.keyboard.press('Enter');
  await textOf(other.locator('#changed-rows .error')).toContain('syntax error');
});

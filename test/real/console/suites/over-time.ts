import { expect, test } from 'vitest';
import { COUNT, eventually, picture, serving, shared, shop, textOf, visit, withPanels } from '../harness.js';

test('a query of one row is charted over the past, and a click on the chart moves the timeline', async () => {
  const page = await visit(shared.mishap, { sql: `${COUNT} where id > :id`, ':id': '0' });
  await page.getByRole('radio', { name: 'Over time' }).check();
  await textOf(page.locator('.u-legend')).toBe('time2025-01-01 00:00:05 UTCn100');
  const chart = page.locator('.u-over');
  const { width } = (await chart.boundingBox()) ?? expect.unreachable();
  await chart.click({ position: { x: 0.4 * width, y: 40 } });
  await textOf(page.locator('#moment')).toBe('2025-01-01 00:00:02 UTC');
  await textOf(page.locator('.u-legend')).toBe('time2025-01-01 00:00:02 UTCn250');
  await eventually(() => page.url()).toContain('over=3600');
  await picture(page, 'over-time');
});

test('a panel with over shows its figure and its past, and opens as such a query', async () => {
  const { url } = await serving(
    (await shop(9)).store,
    withPanels({ title: 'Orders', sql: COUNT, over: '4s' }),
  );
  const page = await visit(url, { dashboard: 'wall' });
  await textOf(page.locator('.figure')).toBe('9');
  await page.locator('.u-over').click({ position: { x: 2, y: 40 } });
  await textOf(page.locator('.figure')).toBe('5');
  await picture(page, 'over-panel');
  await page.getByRole('button', { name: 'SQL of Orders' }).click();
  await eventually(() => page.getByLabel('How far back').inputValue()).toBe('4');
});

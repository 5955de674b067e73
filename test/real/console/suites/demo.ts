import { expect, test } from 'vitest';
import { startDemo } from '../../../demo/process.js';
import { downloaded, eventually, pixelsOf, textOf, visit } from '../harness.js';

const ORANGE = [0xf0, 0x9a, 0x37];

test('the demo opens on a live dashboard, and a few clicks lead to the script that undoes its accident', async (context) => {
  const page = await visit(await startDemo(context, '--serve').link());
  await textOf(page.locator('.u-legend').first()).toMatch(/Bakery.*Coffee.*Gear.*Tea/);
  const first = await page.locator('#dashboard-position').textContent();
  await textOf(page.locator('#dashboard-position')).not.toBe(first);
  const coffeeNow = await pixelsOf(page, ORANGE);
  await page.getByRole('slider').click({ position: { x: 200, y: 16 } });
  await eventually(() => pixelsOf(page, ORANGE)).toBeGreaterThan(1.5 * coffeeNow);

  await page.getByRole('link', { name: 'What happened?' }).click();
  await page.getByRole('button', { name: 'History' }).first().click();
  await page.getByRole('button', { name: 'All that changed then' }).first().click();
  await textOf(page.locator('#undo-effect')).toMatch(/The script puts back [\d,]+ deleted rows\.$/);
  const { text } = await downloaded(page, () =>
    page.getByRole('button', { name: 'Download undo script' }).click(),
  );
  const products = [...text.matchAll(/'\d{4}-[\d :-]+', \d+, (\d+),/g)].map(([, id]) => id);
  expect(products.length).toBeGreaterThan(30_000);
  expect(new Set(products)).toEqual(new Set(['1', '2', '3']));
});

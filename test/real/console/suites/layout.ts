// Labels and numbers can be read, on any screen.
import type { Page } from 'playwright-core';
import { expect, test } from 'vitest';
import {
  cellsOf,
  eventually,
  picture,
  run,
  serving,
  shared,
  shop,
  TEAL,
  textOf,
  visit,
  withPanels,
} from '../harness.js';

const counting = (to: number, columns: string) =>
  `with recursive n(i) as (select 1 union all select i + 1 from n where i < ${to}) select ${columns} from n`;

/** Runs a query, and gives the texts that its chart draws. */
async function drawnFor(page: Page, sql: string) {
  await page.evaluate(() => {
    const { prototype } = CanvasRenderingContext2D;
    window.fillText ??= prototype.fillText;
    window.drawn = [];
    prototype.fillText = function (text, ...place) {
      window.drawn.push(text);
      window.fillText.call(this, text, ...place);
    };
  });
  await run(page, sql);
  return () => page.evaluate(() => window.drawn);
}

test('every bar has its value as its label, and the tallest of thousands is drawn', async () => {
  const page = await visit(shared.shop, { view: 'bars' }, { viewport: { width: 390, height: 900 } });
  const twelve = Array.from({ length: 12 }, (_, i) => i + 1);
  for (const [name, column, labels] of [
    ['weeks', `printf('2025-%02d', i)`, twelve.map((i) => `2025-${String(i).padStart(2, '0')}`)],
    [
      'days',
      `date('2025-01-01', (i - 1) || ' months')`,
      twelve.map((i) => `2025-${String(i).padStart(2, '0')}-01`),
    ],
    ['ids', 'i * i * i * 1001', twelve.map((i) => String(i ** 3 * 1001))],
  ] as const) {
    await eventually(await drawnFor(page, counting(12, `${column} as ${name}, i`))).toEqual(
      expect.arrayContaining([...labels]),
    );
    await picture(page, `bars-${name}`);
  }

  await run(page, counting(500, 'i as many, iif(i = 251, 1000, 1)'));
  await textOf(page.locator('.u-legend')).toContain('many');
  const isTealHighUp = (canvas: HTMLCanvasElement, [red, green]: number[]) => {
    const { data } = canvas.getContext('2d').getImageData(0, canvas.height >> 2, canvas.width, 1);
    return data.some(
      (value, i) => i % 4 === 0 && Math.abs(value - red) < 9 && Math.abs(data[i + 1] - green) < 9,
    );
  };
  await eventually(() => page.locator('canvas').evaluate(isTealHighUp, TEAL)).toBe(true);
});

test('on a phone a number keeps its digits and its line, and sideways the timeline leaves the panels room', async () => {
  const numbers = ['1234567890123.45', '9007199254740993', '0.1 + 0.2'];
  const panels = withPanels(...numbers.map((number) => ({ sql: `select ${number}` })), {
    sql: 'select * from orders',
    view: 'table',
  });
  const { url } = await serving((await shop()).store, panels);
  const page = await visit(url, { dashboard: 'wall' }, { viewport: { width: 390, height: 800 } });
  const figures = page.locator('.figure');
  await eventually(() => figures.allTextContents()).toEqual([
    '1,234,567,890,123.45',
    '9,007,199,254,740,993',
    '0.3',
  ]);
  const fit = await figures.evaluateAll((all) =>
    all.map((each) => each.scrollWidth <= each.clientWidth && each.clientHeight < 50),
  );
  expect(fit).toEqual([true, true, true]);
  await picture(page, 'tiles');

  await page.setViewportSize({ width: 780, height: 360 });
  expect((await page.locator('#timeline').boundingBox())?.y).toBeGreaterThan(360);
});

test('one long value does not push its column’s numbers out of sight', async () => {
  const sql = `values (5), (printf('%.300c', 'z'))`;
  const page = await visit(shared.shop, { sql }, { viewport: { width: 390, height: 900 } });
  await cellsOf(page).toHaveLength(2);
  const rightOf = (cell: Element) => {
    const text = document.createRange();
    text.selectNodeContents(cell);
    return text.getBoundingClientRect().right;
  };
  expect(await page.locator('#output td').first().evaluate(rightOf)).toBeLessThan(200);
});

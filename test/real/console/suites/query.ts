import { expect, test } from 'vitest';
import {
  COUNT,
  cellsOf,
  ENDLESS,
  editorOf,
  eventually,
  MARKUP,
  pixelsOf,
  run,
  serving,
  shared,
  shop,
  TEAL,
  textOf,
  visit,
} from '../harness.js';

test('a query shows its rows, its TXID, the lag, and what it fetched against the size', async () => {
  const replica = await shop();
  await replica.commit(`create table big as with recursive n(i) as (select 1 union all select i + 1 from n where i < 1000)
    select i, randomblob(3000) as padding from n`);
  const page = await visit((await serving(replica.store)).url);
  await textOf(page.locator('#state')).toBe('Following');
  await textOf(page.locator('#head-txid')).toBe('0000000000000005');
  await textOf(page.locator('#lag')).toMatch(/^\d+\.\d s$/);

  await run(page, 'select i from big where rowid = 500');
  await cellsOf(page).toEqual(['500']);
  await textOf(page.locator('#position')).toBe('TXID 0000000000000005 · 2025-01-01 00:00:04 UTC');
  await textOf(page.locator('#cost')).toMatch(
    /^Fetched [\d.]+ KiB of the 3\.9 MiB database · [\d.]+% · \d+ requests?$/,
  );
  await page.getByRole('button', { name: 'Run' }).click();
  await textOf(page.locator('#cost')).toBe('Fetched 0 B of the 3.9 MiB database · all cached');
});

test('values are exact, columns may share a name, and a long value opens whole', async () => {
  const sql = `select 9007199254740993 as a, x'00ff' as a, null, 0.1, 1e999, printf('%.200c', 'z') as long`;
  const page = await visit(shared.shop, { sql });
  await cellsOf(page).toEqual([
    '9007199254740993',
    "x'00ff'",
    'NULL',
    '0.1',
    'Infinity',
    `${'z'.repeat(80)}…`,
  ]);
  await page.locator('#output td button').click();
  expect(await page.getByRole('textbox', { name: 'long' }).inputValue()).toBe('z'.repeat(200));
});

test('markup stays text in cells, names, errors, the schema and the chart', async () => {
  const name = `"${MARKUP.replaceAll('"', '""')}"`;
  const replica = await shop();
  await replica.commit(
    `create table ${name} (${name} text primary key, n); insert into ${name} values ('${MARKUP.replace("'", "''")}', 1)`,
  );
  const page = await visit((await serving(replica.store)).url);
  const expectText = async (selector: string) => {
    await textOf(page.locator(selector)).toContain(MARKUP);
    expect(await page.locator('img[src=x], b').count()).toBe(0);
  };

  await page.getByRole('button', { name: `Show rows of ${MARKUP}` }).click();
  await cellsOf(page).toEqual([MARKUP, '1']);
  await expectText('#output thead');
  await expectText('#schema');
  await page.getByRole('radio', { name: 'Bars' }).check();
  await expectText('.u-legend');
  await run(page, `select * from [${MARKUP}?]`);
  await expectText('.error');
});

test('an error takes the place of the rows, until the next query', async () => {
  const page = await visit(shared.shop, { sql: COUNT });
  await cellsOf(page).toEqual(['3']);
  for (const [sql, message] of [
    ['select nope from orders', /SQL_ERROR.*no such column: nope/],
    ['delete from orders', /READ_ONLY.*read only/],
    ['select length(randomblob(900000000))', /LIMIT_EXCEEDED/],
  ] as const) {
    await run(page, sql);
    await textOf(page.getByRole('alert')).toMatch(message);
    await cellsOf(page).toEqual([]);
  }
  await run(page, 'select * from orders where id < 0');
  await textOf(page.locator('#output')).toContain('No rows.');
});

test('Escape cancels a query, and a newer query replaces a running one', async () => {
  const page = await visit(shared.shop, { sql: ENDLESS });
  await page.getByRole('button', { name: 'Cancel' }).waitFor();
  await page.keyboard.press('Escape');
  await textOf(page.locator('#output')).toContain('Cancelled');
  await run(page, ENDLESS);
  await run(page, COUNT);
  await cellsOf(page).toEqual(['3']);
});

test('only the selected statement runs', async () => {
  const page = await visit(shared.shop);
  await editorOf(page).fill('select 1;\nselect 2;');
  await page.keyboard.press('Shift+Home');
  await page.keyboard.press('Control+Enter');
  await cellsOf(page).toEqual(['2']);
});

test('many rows come a page at a time', async () => {
  const sql = 'with recursive n(i) as (select 1 union all select i + 1 from n where i < 401) select i from n';
  const page = await visit(shared.shop, { sql });
  await cellsOf(page).toHaveLength(200);
  await textOf(page.locator('#count')).toMatch(/^401 rows/);
  await page.getByRole('button', { name: 'Next rows' }).dblclick();
  await cellsOf(page).toEqual(['401']);
});

test('a result is drawn as a line or as bars, or says why it cannot be', async () => {
  const page = await visit(shared.shop, {
    sql: 'select item, total from orders',
  });
  await page.getByRole('radio', { name: 'Line' }).check();
  await eventually(() => pixelsOf(page, TEAL)).toBeGreaterThan(200);
  await page.getByRole('radio', { name: 'Bars' }).check();
  await eventually(() => pixelsOf(page, TEAL)).toBeGreaterThan(20_000);
  const heightOf = async (selector: string) => (await page.locator(selector).boundingBox())?.height ?? 0;
  await eventually(() => heightOf('.uplot')).toBeCloseTo(await heightOf('#output'), -1);
  await textOf(page.locator('.u-legend')).toBe('itemitem 3total3.5');
  await page.locator('.u-over').hover({ position: { x: 50, y: 50 } });
  await textOf(page.locator('.u-legend')).toBe('itemitem 1total1.5');

  await run(page, 'select item from orders');
  await textOf(page.locator('#output')).toContain('Nothing to chart');
  await cellsOf(page).toEqual(['item 1', 'item 2', 'item 3']);
  expect(await page.getByRole('radio', { name: 'Table' }).isChecked()).toBe(true);
  await run(page, 'select item, total from orders');
  await cellsOf(page).toHaveLength(6);
  expect(await page.locator('#output .note').isVisible()).toBe(false);
});

test('the schema lists what can be read, filters, and feeds completion', async () => {
  const replica = await shop();
  await replica.commit(`create table gone (x); create view broken as select x from gone; drop table gone;
    create view takings as select sum(total) as amount from orders; create virtual table notes using fts5(body);
    create table _litestream_seq (id integer primary key, seq integer)`);
  const page = await visit((await serving(replica.store)).url);
  const schema = page.locator('#schema');
  await schema.getByText('takings').click();
  await schema.getByText('amount').waitFor();
  await schema.getByText('notes', { exact: true }).click();
  await schema.getByText('body').waitFor();
  await schema.getByText('broken').click();
  await textOf(schema).toContain('no such table: main.gone');

  await textOf(schema).not.toContain('_litestream');
  await page.getByRole('searchbox').fill('litestream');
  await textOf(schema).toContain('_litestream_seq');
  await page.getByRole('searchbox').fill('TOTAL');
  await textOf(schema).toBe('ordersidinteger keyitemtexttotalrealRows');
  await editorOf(page).pressSequentially('select * from takin');
  await page.getByRole('option', { name: 'takings' }).waitFor();
});

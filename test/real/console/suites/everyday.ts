import { expect, test } from 'vitest';
import { parseDashboard } from '../../../../src/config/dashboard.js';
import {
  COUNT,
  cellsOf,
  downloaded,
  editorOf,
  eventually,
  run,
  shared,
  tabTo,
  textOf,
  visit,
} from '../harness.js';

test('a column sorts up, down and back, by keyboard too', async () => {
  const page = await visit(shared.shop, {
    sql: `select column1 as v from (values (10), ('a'), (null), (9))`,
  });
  await cellsOf(page).toEqual(['10', 'a', 'NULL', '9']);
  await tabTo(page, '#output thead button');
  for (const cells of ['NULL 9 10 a', 'a 10 9 NULL', '10 a NULL 9']) {
    await page.keyboard.press('Enter');
    await cellsOf(page).toEqual(cells.split(' '));
  }
});

test('a download holds the rows as they are shown, exactly, and no formula', async () => {
  const sql = `select column1 as id, column2 as "=b" from (values
    (9007199254740993, '=1+1'), (1e20, x'00ff'), (0.1, null), (-5, 'a,"b"'))`;
  const page = await visit(shared.shop, { sql });
  await page.getByRole('button', { name: 'id', exact: true }).click();
  const get = (name: string) => downloaded(page, () => page.getByRole('button', { name }).click());
  expect(await get('Download CSV')).toEqual({
    name: 'result-4.csv',
    text: `id,'=b\n-5,"a,""b"""\n0.1,\n9007199254740993,'=1+1\n1e+20,x'00ff'\n`,
  });
  expect((await get('Download JSON')).text.replace(/\s/g, '')).toBe(
    String.raw`[{"id":-5,"=b":"a,\"b\""},{"id":0.1,"=b":null},{"id":9007199254740993,"=b":"=1+1"},{"id":1e+20,"=b":{"$blob":"AP8="}}]`,
  );
});

test('a result past --max-rows shows its first rows and says so, live too', async () => {
  const sql = 'with recursive n(i) as (select 1 union all select i + 1 from n) select i from n';
  for (const live of ['0', '1']) {
    const page = await visit(shared.shop, { sql, live });
    await textOf(page.locator('#count')).toMatch(/^First 500 rows/);
    await textOf(page.locator('#output .note')).toContain('--max-rows');
    const { name } = await downloaded(page, () => page.locator('#csv').click());
    expect(name).toBe('result-4-first-500-rows.csv');
  }
});

test('parameters get fields, which links and recent queries keep', async () => {
  const page = await visit(shared.shop);
  const sql = `select item, ':no', typeof(?), ?3 from orders where id = :id`;
  await editorOf(page).fill(sql);
  await eventually(() => page.locator('#parameters label').allTextContents()).toEqual(['?1', '?3', ':id']);
  await page.getByLabel('?1').fill('2.0');
  await page.getByLabel('?3').fill('9007199254740993');
  await page.getByLabel(':id').fill('2');
  await page.keyboard.press('Enter');
  const cells = ['item 2', ':no', 'real', '9007199254740993'];
  await cellsOf(page).toEqual(cells);
  await page.reload();
  await cellsOf(page).toEqual(cells);

  await run(page, COUNT);
  await cellsOf(page).toEqual(['3']);
  await page.reload();
  await page.getByRole('button', { name: 'Recent' }).click();
  expect(await page.locator('#recent button').allTextContents()).toEqual([COUNT, sql]);
  await page.getByRole('button', { name: sql }).click();
  await cellsOf(page).toEqual(cells);
  await page.getByRole('button', { name: 'Recent' }).click();
  await page.getByRole('button', { name: 'Clear the list' }).click();
  expect(await page.locator('#recent button').count()).toBe(0);
});

test('a query is copied as a panel that a dashboard’s file takes', async () => {
  const link = { sql: `${COUNT}\n  where item != :item -- a: b`, ':item': "it's" };
  const page = await visit(shared.shop, link, { permissions: ['clipboard-read', 'clipboard-write'] });
  await cellsOf(page).toEqual(['3']);
  await page.getByRole('button', { name: 'Copy as panel' }).click();
  await page.getByRole('button', { name: 'Panel copied' }).waitFor();
  const yaml = await page.evaluate(() => navigator.clipboard.readText());
  expect(parseDashboard('a.yml', `panels:\n${yaml}`).panels).toEqual([
    { title: 'n', view: 'number', sql: `${COUNT}\n  where item != 'it''s' -- a: b` },
  ]);
});

test('a CSV download says that it guarded a value, and can leave the guard off', async () => {
  const page = await visit(shared.shop, { sql: `select '+4712345678' as phone` });
  const get = async (name: string) =>
    (await downloaded(page, () => page.getByRole('button', { name }).click())).text;
  expect(await get('Download CSV')).toBe(`phone\n'+4712345678\n`);
  expect(await get('Download it unchanged')).toBe('phone\n+4712345678\n');
  await run(page, 'select 10.0 as real');
  await cellsOf(page).toEqual(['10.0']);
  expect(await get('Download CSV')).toBe('real\n10.0\n');
  expect(await page.locator('#guarded').count()).toBe(0);
});

test('a reload keeps the other statements, the one that was run, and its sort', async () => {
  const page = await visit(shared.shop);
  await editorOf(page).fill('select 1;\nselect id from orders;');
  await page.keyboard.press('Shift+Home');
  await page.keyboard.press('Control+Enter');
  await page.getByRole('button', { name: 'id', exact: true }).dblclick();
  await eventually(() => page.url()).toContain('sort=-1');
  await page.reload();
  await cellsOf(page).toEqual(['3', '2', '1']);
  await textOf(editorOf(page)).toBe('select 1;select id from orders;');
  await textOf(page.locator('#origin')).toBe('The result of select id from orders;');
});

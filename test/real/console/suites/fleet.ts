import { expect, test } from 'vitest';
import { MemoryStore } from '../../../support/memory-store.js';
import {
  COUNT,
  downloaded,
  eventually,
  picture,
  run,
  sell,
  serving,
  shop,
  textOf,
  visit,
} from '../harness.js';

const LONG = 'customers/europe/north/production/a-very-long-account-name';

test('a directory opens on its databases, the worst first, under names that can be read and found', async () => {
  const store = new MemoryStore();
  const [fresh, old, broken] = [await shop(), await shop(), await shop()];
  await fresh.commit('insert into orders default values', { time: Date.now() });
  await sell(broken);
  broken.remove(0, 4);
  const tenants = {
    [`${LONG}-0001.db`]: fresh,
    [`${LONG}-0002.db`]: fresh,
    'M%C3%BCller.db': old,
    'zed.db': broken,
  };
  for (const [name, replica] of Object.entries(tenants))
    for (const key of replica.store.keys()) store.put(`${name}/${key}`, replica.store.get(key));
  const page = await visit((await serving(store, { maxAge: 3_600_000 })).url);
  const names = () => page.locator('#fleet-page tbody th').allTextContents();
  await eventually(async () => (await names()).slice(0, 2)).toEqual(['zed.db', 'Müller.db']);
  await textOf(page.locator('#fleet-total')).toMatch(/^4 databases, .* 2 in trouble\.$/);
  await textOf(page.locator('#fleet-page tbody tr').nth(1)).toMatch(/\d+ days ago0.*Too old$/);
  await picture(page, 'fleet');

  await page.setViewportSize({ width: 390, height: 700 });
  const isWhole = (part: Element) => part.scrollWidth <= part.clientWidth;
  expect(await page.getByText('0002.db', { exact: true }).evaluate(isWhole)).toBe(true);
  await picture(page, 'fleet-narrow');

  await page.getByRole('searchbox').fill('müll');
  await eventually(names).toEqual(['Müller.db']);
  await page.getByRole('link', { name: 'Müller.db' }).click();
  await textOf(page.locator('#stored')).toContain('in 4 files');
  await page.getByRole('link', { name: 'Query' }).click();
  await run(page, COUNT);
  expect((await downloaded(page, () => page.locator('#csv').click())).name).toBe('Müller-result-4.csv');
});

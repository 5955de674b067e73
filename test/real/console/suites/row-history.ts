// From a row to the change that harmed it, and to a script that undoes no more than that.
import type { Page } from 'playwright-core';
import { expect, onTestFinished, test } from 'vitest';
import { ReplicaBuilder } from '../../../support/replica-builder.js';
import { cellsOf, downloaded, eventually, picture, run, serving, shared, textOf, visit } from '../harness.js';

async function history(...commits: string[]) {
  const replica = new ReplicaBuilder();
  onTestFinished(() => replica.close());
  for (const sql of commits) await replica.commit(sql);
  return replica;
}

const USERS = `create table users (id integer primary key, plan, seen);
  insert into users values (1, 'pro', 'monday'), (2, 'team', 'monday')`;

const versionsOf = (page: Page) =>
  eventually(() =>
    page
      .locator('#versions > li')
      .evaluateAll((all) =>
        all.map((li) => [...li.querySelectorAll('strong, dt, dd')].map((part) => part.textContent).join(' ')),
      ),
  );
const press = (page: Page, name: string, nth = 0) => page.getByRole('button', { name }).nth(nth).click();
const scriptOf = async (page: Page) =>
  (await downloaded(page, () => page.locator('.undo-choices .primary').click())).text;

test('a bad update is found behind a later login, and undone without losing that', async () => {
  const replica = await history(
    USERS,
    `update users set plan = 'free', seen = 'tuesday'`,
    `update users set seen = 'friday' where id = 1`,
  );
  const page = await visit((await serving(replica.store)).url, { page: 'changes', from: 'txid:1' });
  await press(page, 'History');
  await versionsOf(page).toEqual([
    'updated id 1 seen tuesday → friday',
    'updated id 1 plan pro → free seen monday → tuesday',
    'at the earliest point id 1 plan pro seen monday',
  ]);
  await press(page, 'Undo…', 1);
  await page.getByRole('radio', { name: 'Whole transaction' }).check();
  await page.getByRole('checkbox', { name: 'users.seen' }).check();
  await textOf(page.locator('.undo-choices .effect')).toBe('The script reverts 2 updated rows.');
  await picture(page, 'row-history');
  await replica.commit(await scriptOf(page));
  expect(await replica.query('select plan, seen from users')).toEqual([
    { plan: 'pro', seen: 'friday' },
    { plan: 'team', seen: 'tuesday' },
  ]);
});

test('one customer comes back with her orders, and those who were rightly deleted do not', async () => {
  const replica = await history(
    `${USERS}; create table orders (id integer primary key, user_id references users); insert into orders values (7, 1), (8, 1), (9, 2)`,
    'delete from orders; delete from users',
  );
  const page = await visit((await serving(replica.store)).url, { row: 'users where id = 1' });
  await press(page, 'Undo…');
  const effect = page.locator('.undo-choices .effect');
  await textOf(effect).toMatch(/^The script puts back 3 deleted rows\. It writes to/);
  const script = await scriptOf(page);
  await page.getByRole('radio', { name: 'This row' }).check();
  await textOf(effect).toBe('The script puts back 1 deleted row.');
  await replica.commit(script);
  expect(
    await replica.query('select orders.id, plan from orders full join users on users.id = user_id'),
  ).toEqual([
    { id: 7, plan: 'pro' },
    { id: 8, plan: 'pro' },
  ]);
});

test('a row’s own changes show through renames and drops, which are told as such', async () => {
  const replica = await history(
    `${USERS}; insert into users values (3, 'basic', 'friday'), (4, 'trial', null)`,
    `update users set plan = 1 where id = 1`,
    `update users set plan = 1.0 where id = 1`,
    'alter table users rename column plan to tier',
    'alter table users drop column seen',
    'alter table users rename to people',
  );
  const { url } = await serving(replica.store);
  const page = await visit(url, { page: 'changes', from: 'txid:1', at: 'txid:2' });
  await press(page, 'History');
  await versionsOf(page).toEqual([
    'updated id 1 plan 1 → 1.0',
    'updated id 1 plan pro → 1',
    'at the earliest point id 1 plan pro seen monday',
  ]);

  await page.goto(`${url}#page=changes&from=txid:2&at=txid:5`);
  await eventually(() => page.locator('.fates li').allTextContents()).toEqual([
    'seen dropped: 3 values lost',
    'plan renamed to tier',
  ]);
  await eventually(() => page.locator('#changed-rows thead th').allTextContents()).toEqual([
    'Change',
    'id',
    'tier renamed from plan',
    'seen dropped',
  ]);
  await eventually(() => page.locator('#changed-rows td').allTextContents()).toEqual([
    '1',
    '1 → 1.0',
    'monday',
  ]);
  await picture(page, 'renamed');
});

test('a table’s rows on the Query page have a history, by key or rowid, and computed rows have none', async () => {
  const page = await visit(shared.mishap);
  await press(page, 'Show rows of orders');
  await press(page, 'History');
  await versionsOf(page).toEqual([
    'updated id 1 item item 1 → ITEM 1 total 1.5 → NULL',
    'inserted id 1 item item 1 total 1.5',
  ]);
  await eventually(() => page.url()).toContain('row=');
  await page.reload();
  await press(page, 'All that changed then');
  await textOf(page.locator('#changed')).toBe('orders 1 updated');

  await page.getByRole('link', { name: 'Query' }).click();
  await press(page, 'Back to now');
  await press(page, 'Show rows of notes');
  await press(page, 'History');
  await versionsOf(page).toEqual([expect.stringMatching(/^inserted rowid 1 body/)]);
  await page.keyboard.press('Escape');
  await run(page, 'select id + 1 as id from orders limit 1');
  await cellsOf(page).toEqual(['2']);
  expect(await page.getByRole('button', { name: 'History' }).count()).toBe(0);
});

test('Find reaches a row that came and went, and earlier matches; merged steps and short-lived points are told of', async () => {
  const [add, remove] = ['insert into users (id) values (42)', 'delete from users where id = 42'];
  const replica = await history(USERS, add, `update users set seen = 'today'`, remove, add, remove);
  replica.publish(1, 1, 2);
  replica.publish(1, 3, 4);
  replica.remove(0, 1, 4);
  const page = await visit((await serving(replica.store)).url, { page: 'changes' });
  await page.getByLabel('Find when').fill('not exists (select 1 from users where id = 42)');
  await page.keyboard.press('Enter');
  await textOf(page.locator('#found')).toContain('(TXID 6)');
  await textOf(page.locator('nav .expiry')).toContain('soon');
  await textOf(page.locator('#undo-bar .expiry')).toContain('Download the script now');
  await picture(page, 'expiry');

  await press(page, 'Earlier match');
  const merged = '2 merged transactions between 2025-01-01 00:00:01 UTC and 2025-01-01 00:00:03 UTC';
  await textOf(page.locator('#found')).toContain(`somewhere in ${merged}`);
  await textOf(page.locator('#merged')).toContain(merged);
  expect(await page.locator('.expiry').count()).toBe(0);
  await page.locator('.row-delete .link').click();
  await textOf(page.locator('.version-delete').last()).toContain(`somewhere in ${merged}`);
  await picture(page, 'merged');
});

// The main paths in Firefox, driven by WebDriver BiDi. `.ci/install.sh firefox` installs it; FIREFOX names another.
import { launch } from 'puppeteer-core';
import { expect, onTestFinished, test } from 'vitest';
import { COUNT, eventually, picture, sell, serving, shared, shop, withDashboard } from '../harness.js';

test('in Firefox, a dashboard is live, and queries, the timeline, changes and Verify work', async () => {
  const executablePath = process.env.FIREFOX ?? '/usr/bin/firefox-esr';
  const browser = await launch({
    browser: 'firefox',
    executablePath,
    timeout: 120_000,
    defaultViewport: { width: 1200, height: 800 },
  });
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  page.setDefaultTimeout(60_000);
  const problems: unknown[] = [];
  page.on('pageerror', (error) => problems.push(error));
  const textsOf = (selector: string) =>
    eventually(() => page.$$eval(selector, (all) => all.map((each) => each.textContent)));
  const press = (selector: string) => page.locator(selector).click();

  const replica = await shop();
  await page.goto(`${(await serving(replica.store, withDashboard())).url}#dashboard=shop`);
  await textsOf('.figure').toContain('3');
  await sell(replica);
  await textsOf('.figure').toContain('4');
  await textsOf('.u-legend').toEqual(['itemitem 4total4.5']);
  await picture(page, 'firefox-dashboard');

  await press('::-p-text(Query)');
  await press('.cm-content');
  await page.keyboard.type(COUNT.replace('count(*)', '2.0, count(*)'));
  await press('#query .primary');
  await textsOf('#output td').toEqual(['2.0', '4']);
  await page.focus('#slider');
  await page.keyboard.press('Home');
  await textsOf('#output td').toEqual(['2.0', '0']);
  await picture(page, 'firefox-query');

  await page.goto(`${shared.mishap}#page=changes&from=txid:2`);
  await textsOf('#changed-rows del').toEqual(['item 1', '1.5']);
  await picture(page, 'firefox-changes');

  await press('#tabs ::-p-text(Backup)');
  await page.waitForSelector('#facts');
  await press('#verify');
  await textsOf('#verify-report strong').toEqual(['Too old']);
  await picture(page, 'firefox-backup');
  expect(problems).toEqual([]);
});

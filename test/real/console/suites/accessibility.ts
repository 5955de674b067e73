import axe from 'axe-core';
import type { Page } from 'playwright-core';
import { expect, test } from 'vitest';
import { cellsOf, eventually, goTo, picture, run, shared, textOf, visit } from '../harness.js';

/** Each leaves the page in a state to check. The server's backup is too old, so the red bar is in all of them. */
const STATES: Record<string, (page: Page) => Promise<unknown>> = {
  dashboard: (page) => page.locator('.panel .error').waitFor(),
  async query(page) {
    await page.getByRole('link', { name: 'Query' }).click();
    await run(page, `select *, :a, x'00', printf('%.99c', 'z') from orders limit 3 -- note`);
    await cellsOf(page).toHaveLength(18);
    await goTo(page, '2999-01-01');
    await page.locator('#time-warning').waitFor();
  },
  async recent(page) {
    await page.getByRole('button', { name: 'Recent' }).click();
  },
  async changes(page) {
    await page.keyboard.press('Escape');
    await page.goto(`${shared.mishap}#page=changes&from=txid:2&at=txid:3`);
    await page.locator('.row-update').waitFor();
  },
  async 'all changes'(page) {
    await page.getByRole('button', { name: 'Back to now' }).click();
    await page.getByRole('button', { name: 'drafts' }).click();
    await page.getByText('table dropped').click();
    await firstCell(page, 'kept');
  },
  async 'row history'(page) {
    await page.getByRole('button', { name: 'orders' }).click();
    await page.locator('.row-update .link').click();
    await page.getByRole('button', { name: 'Undo…' }).first().click();
    await page.getByRole('checkbox').first().waitFor();
  },
  async 'over time'(page) {
    await page.goto(`${shared.mishap}#sql=select+count(*)+from+orders&over=3600&at=txid:3`);
    await page.locator('.u-legend').waitFor();
  },
  async backup(page) {
    await page.getByRole('link', { name: 'Backup' }).click();
    await page.getByRole('button', { name: 'Verify' }).click();
    await textOf(page.locator('#verify-report')).toContain('Too old');
    await page.locator('#lanes').waitFor();
  },
};

const firstCell = (page: Page, name: string) => page.getByRole('cell', { name }).waitFor();

async function seriousFindings(page: Page): Promise<string[]> {
  // Colours are measured, so none may be half way through a fade.
  await eventually(() => page.evaluate(() => document.getAnimations().length)).toBe(0);
  const { violations }: axe.AxeResults = await page.evaluate(`axe.run({ resultTypes: ['violations'] })`);
  return violations
    .filter(({ impact }) => impact === 'serious' || impact === 'critical')
    .flatMap(({ id, nodes }) =>
      nodes.map(({ target, failureSummary }) => `${id} at ${target}: ${failureSummary}`),
    );
}

test.for([
  [1200, 'light'],
  [1200, 'dark'],
  [360, 'light'],
  [360, 'dark'],
] as const)(
  'at %i pixels in the %s theme, no page has a serious finding or scrolls sideways',
  async ([width, colorScheme]) => {
    const link = { dashboard: 'shop' };
    const page = await visit(shared.mishap, link, { colorScheme, viewport: { width, height: 800 } });
    await page.evaluate(axe.source);
    for (const [name, reach] of Object.entries(STATES)) {
      await reach(page);
      expect.soft(await seriousFindings(page), name).toEqual([]);
      expect.soft(await page.evaluate(() => document.documentElement.scrollWidth), name).toBe(width);
      await picture(page, `${name}-${width}-${colorScheme}`);
    }
  },
);

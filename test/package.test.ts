// What is exported is kept for ever, so a change here should be deliberate.
import { expect, test } from 'vitest';

const load = (path: string) => import(new URL(`../dist/${path}.js`, import.meta.url).href);

test.each([
  [
    'index',
    `LitetapError changes diff diffSql diffSummary exportAll exportDatabase findPoint followRestore history info listDatabases open openDirectory openStore planRestore queryHistory
     readRole registerVfs restore rowHistory sql verify verifyAll verifyMetrics`,
  ],
  ['vfs', 'LitetapError registerVfs'],
  ['browser/index', 'LitetapError open sql'],
  ['adapters/kysely', 'LitetapDialect'],
  ['adapters/drizzle', 'drizzle'],
])('the exports of %s', async (path, names) => {
  expect(Object.keys(await load(path)).sort()).toEqual(names.split(/\s+/));
});

test('every entry point has the same error class', async () => {
  const [main, vfs, browser] = await Promise.all(['index', 'vfs', 'browser/index'].map(load));
  const error = await main.open('nowhere://').catch((caught) => caught);
  for (const { LitetapError } of [main, vfs, browser]) expect(error).toBeInstanceOf(LitetapError);
});

// Cold look-ups away from Node's workers: through `registerVfs`, and in Chromium.
import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { launchChromium, openPage } from '../../test/support/chromium.mjs';
import app from '../cases/app.mjs';
import * as format from '../harness/format.mjs';
import { answerOf, checked, runSubject, truth } from '../harness/sides.mjs';
import { now } from '../harness/slow-s3.mjs';
import { SCHEMA_QUERY } from '../subjects/common.mjs';

const LOOKUPS = ['app-newest', 'app-three-tables', 'app-without-rowid'];

async function onOwnSqlite(context, job) {
  return (await runSubject(context, 'own-sqlite.mjs', job)).report;
}

async function buildPage(context) {
  const [source, folder] = [join(context.options.checkout, 'dist/browser'), context.scratch()];
  await build({ entryPoints: [join(source, 'index.js')], bundle: true, format: 'esm', outdir: folder });
  for (const name of ['litetap-worker.js', 'litetap-sqlite.wasm'])
    copyFileSync(join(source, name), join(folder, name));
  writeFileSync(join(folder, 'index.html'), '<!doctype html>');
  return folder;
}

async function inChromium(context, { url, sql, params }) {
  const address = await context.s3.servePage(await buildPage(context));
  const browser = await launchChromium();
  try {
    const { page } = await openPage(browser, address);
    const db = await page.evaluateHandle(async (url) => (await import('./index.js')).open(url), url);
    const all = (...statement) =>
      db.evaluate((db, [sql, params]) => db.all(sql, params, { rowMode: 'array' }), statement);
    await all(SCHEMA_QUERY, []);
    const begin = now();
    const rows = await all(sql, params[0]);
    return { begin, end: now(), rows };
  } finally {
    await browser.close();
  }
}

async function measure(context, { title, dataset: name, job }) {
  const dataset = await context.dataset(name);
  const expected = await truth(context, dataset, job);
  const row = { Case: title };
  for (const [side, run] of Object.entries({ '`registerVfs`': onOwnSqlite, Chromium: inChromium })) {
    const { ms, roundTrips } = await context.median(async () => {
      const { begin, end, rows } = await run(context, { ...job, url: dataset.url });
      checked(side, { rows: rows.length, answer: answerOf(rows) }, expected);
      return { ms: end - begin, ...(await context.s3.traffic(begin, end)) };
    });
    row[side] = `${format.time(ms)}, ${roundTrips} round trips`;
  }
  return row;
}

export const cases = app
  .filter(({ id }) => LOOKUPS.includes(id))
  .map((spec) => ({ id: `runtimes-${spec.id}`, measure: (context) => measure(context, spec) }));

export const tables = (rows) => [{ title: 'Browsers and `registerVfs`', rows }];

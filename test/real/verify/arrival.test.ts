// A database that is large enough for several workers, checked while its file fills.
import { closeSync, openSync, readFileSync, writeSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { type CheckOptions, startCheck } from '../../../src/verify/database/index.js';
import { until } from '../../support/litestream.mjs';
import { behindIndex, create, newPath, pool, series } from './support.js';

const PAGE = 4096;
const source = create([
  `pragma auto_vacuum = full; create table hidden (type, name, tbl_name, rootpage, sql); create table t (k text unique, n check (n <> 5), body); create index i on t (n % 1000, k);
   create table u (k primary key, n) without rowid; create virtual table docs using fts5 (k); pragma ignore_check_constraints = on;
   ${series(60_000)} insert into t select 'k' || (i * 7919 % 60013), i, zeroblob(iif(i % 500, 100, 9000)) from n;
   insert into u select k, n from t; insert into docs select k from t limit 2000; analyze`,
  ...behindIndex('delete from t where rowid = 41234'),
]).then((path) => readFileSync(path));

/** The file starts out as rubbish, so reading a page too early shows. */
async function start(options?: Partial<CheckOptions>) {
  const bytes = await source;
  const pageCount = bytes.length / PAGE;
  const fd = openSync(newPath(), 'w+');
  writeSync(fd, Buffer.alloc(bytes.length, 13));
  const check = startCheck({ fd, pageSize: PAGE, pageCount }, { pool, ...options });
  onTestFinished(() => check.close().then(() => closeSync(fd)));
  const deliver = async (pages: number[]) => {
    for (let done = 0; done < pages.length; done += 50) {
      const batch = pages.slice(done, done + 50);
      for (const page of batch) writeSync(fd, bytes, (page - 1) * PAGE, PAGE, (page - 1) * PAGE);
      check.arrived(batch);
      await setImmediate();
    }
  };
  return { check, deliver, pages: Array.from({ length: pageCount }, (_, i) => i + 1) };
}

test.for([
  ['ascending', (a: number, b: number) => a - b],
  ['scattered', (a: number, b: number) => (((a - 1) * 7919) % 1009) - (((b - 1) * 7919) % 1009)],
] as const)('works on what has arrived, and reads nothing else: %s', async ([, order]) => {
  const progress: number[] = [];
  const { check, deliver, pages } = await start({ onProgress: (done) => progress.push(done) });
  pages.sort(order);
  await deliver(pages.slice(0, -20));
  await until('some pages to be checked', () => (progress.at(-1) ?? 0) > 100);
  await deliver(pages.slice(-20));
  expect(await check.finish()).toEqual({
    faults: [
      { message: 'CHECK constraint failed in t: (n <> 5), in row 5', page: null },
      { message: 'index i has an entry for row 41234, which is not in its table', page: null },
    ],
    unchecked: [],
  });
  expect(progress).toEqual(progress.toSorted((a, b) => a - b));
  expect(progress.at(-1)).toBe(pages.length);
});

test('can be cancelled, or closed, while it waits for pages', async () => {
  const cancel = new AbortController();
  const [cancelled, closed] = [await start({ signal: cancel.signal }), await start()];
  for (const { deliver, pages } of [cancelled, closed]) await deliver(pages.slice(0, 1500));
  cancel.abort();
  await closed.check.close();
  await expect(cancelled.check.finish()).rejects.toMatchObject({ code: 'ABORTED' });
  await expect(closed.check.finish()).rejects.toMatchObject({ code: 'CLOSED' });
  await expect((await start({ signal: cancel.signal })).check.finish()).rejects.toMatchObject({
    code: 'ABORTED',
  });
});

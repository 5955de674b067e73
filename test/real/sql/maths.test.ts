import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { openReader } from '../../support/reader.js';
import { ReplicaBuilder } from '../../support/replica-builder.js';
import { execNative, queryNative } from '../../support/sqlite.mjs';

const UNARY =
  `acos acosh asin asinh atan atanh ceil ceiling cos cosh degrees exp floor ln log log10 log2 radians sign
  sin sinh sqrt tan tanh trunc`.split(/\s+/);

test("the maths functions give native SQLite's results, and may be indexed", async () => {
  const folder = await mkdtemp(join(tmpdir(), 'litetap-test-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  const path = join(folder, 'source.db');
  await execNative(
    path,
    `create table t (x); create index t_floor on t (floor(x));
     insert into t values (0), (1), (-1), (2.5), (-2.5), (0.3), (8), (100), ('16'), ('text'), (x'31'), (null)`,
  );
  const image = await readFile(path);
  const commit = image.length / 4096;
  const replica = new ReplicaBuilder();
  const pages = Array.from(
    { length: commit },
    (_, i) => [i + 1, image.subarray(i * 4096, (i + 1) * 4096)] as const,
  );
  replica.commitPages({ commit, pages: new Map(pages) });
  const db = await openReader(replica.store);

  const calls = [
    ...UNARY.map((name) => `${name}(a.x)`),
    ...['pow', 'power', 'mod', 'atan2', 'log'].map((name) => `${name}(a.x, b.x)`),
    'pi()',
  ];
  for (const call of calls) {
    // The last digits depend on the C library.
    const sql = `select typeof(${call}) as type, printf('%.11e', ${call}) as value from t a, t b
      where typeof(b.x) in ('integer', 'real') order by a.rowid, b.rowid`;
    expect(await db.all(sql), call).toEqual(await queryNative(path, sql));
  }
  expect(await db.all('select x from t indexed by t_floor where floor(x) = 2')).toEqual([{ x: 2.5 }]);
});

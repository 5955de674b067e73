// Cold statements, whose passes read stand-ins, against native SQLite. `SEEDS=200` tries more schemas.
import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { encodeLtx, ltxKey } from '../../../demo/ltx-writer.mjs';
import type { Database, Row } from '../../../src/index.js';
import { MemoryStore } from '../../support/memory-store.js';
import { ownSqlite } from '../../support/own-sqlite.js';
import { openReader } from '../../support/reader.js';
import { execNative, queryNative } from '../../support/sqlite.mjs';
import { RandomSchema } from './random-schema.js';

const SEEDS = Array.from({ length: Number(process.env.SEEDS ?? 7) }, (_, seed) => seed);
const QUERIES = 9;

async function collect(rows: AsyncIterable<Row>): Promise<Row[]> {
  const all: Row[] = [];
  for await (const row of rows) all.push(row);
  return all;
}

const WAYS: ((db: Database, sql: string) => Promise<Row[]>)[] = [
  (db, sql) => db.all(sql),
  (db, sql) => collect(db.iterate(sql)),
  (db, sql) => db.transaction((tx) => tx.all(sql)),
  // It may not pause, so its passes run inside its reads.
  (db, sql) => db.all(`select * from (${sql}) where random() is not null`),
];

test.each(SEEDS)('random schema %d gives the rows that native SQLite does', async (seed) => {
  const folder = await mkdtemp(join(tmpdir(), 'litetap-test-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  const path = join(folder, 'source.db');
  const schema = new RandomSchema(seed);
  const { pageSize } = schema;
  await execNative(path, `.filectrl reserve_bytes ${seed % 2 ? 24 : 0}\n${schema.sql}`);
  const image = await readFile(path);
  const commit = image.length / pageSize;
  const pages = Array.from({ length: commit }, (_, i) => [
    i + 1,
    image.subarray(i * pageSize, (i + 1) * pageSize),
  ]);
  const store = new MemoryStore();
  const file = encodeLtx({ pageSize, commit, minTxid: 1, time: 0, pages });
  store.put(ltxKey(9, 1, 1), file);

  const queries = Array.from({ length: QUERIES }, (_, index) => schema.query(seed + index));
  const expected = await Promise.all(queries.map((sql) => queryNative(path, sql)));
  const check = async (db: Database, index: number) => {
    const sql = queries[index] as string;
    expect(await WAYS[(seed + index) % WAYS.length]?.(db, sql), sql).toEqual(expected[index]);
  };

  for (let first = 0; first < QUERIES; first += 3) {
    const db = await openReader(store, { workers: 1, cacheSize: first === 3 ? 0 : undefined });
    store.takeCost();
    await check(db, first);
    expect(store.takeCost().bytes, queries[first]).toBeLessThanOrEqual(1.1 * file.length);
    // These two pause for each other, and the third finds what their passes left behind.
    await Promise.all([check(db, first + 1), check(db, first + 2)]);
    await check(db, first);
    await db.close();
  }

  const own = await (await ownSqlite(store)).connect();
  for (const [index, sql] of queries.entries()) expect(await own.all(sql), sql).toEqual(expected[index]);
  await own.close();
});

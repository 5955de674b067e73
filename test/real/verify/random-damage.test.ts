// Damages varied databases at random, and compares each verdict with native SQLite's.
// DAMAGE_SEED and DAMAGE_RUNS try more.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { checkPages } from '../../../src/verify/database/index.js';
import { queryNative } from '../../support/sqlite.mjs';
import { check, create, nativeVerdicts, newPath, pageSizeOf, series } from './support.js';

const SEED = Number(process.env.DAMAGE_SEED ?? 1);
const RUNS = Number(process.env.DAMAGE_RUNS ?? 120);

const text = (length: string) =>
  `substr(replace(hex(zeroblob(3000)), '00', (i * 7919 % 1009) || 'x'), 1, ${length})`;
const ORDERS = `
  create table t (id integer primary key, name text not null unique, price real, day date, note);
  create index by_price on t (price desc, day); create index by_note on t (note);
  ${series(400)} insert into t select i * i * i * i * (i % 2 * 2 - 1), 'name' || (i * 7919 % 1009), i % 40 / 4.0,
    date(i * 86400, 'unixepoch'), case i % 5 when 0 then null when 1 then i << 50 when 2 then cast(${text('i % 9')} as blob)
    else ${text('iif(i % 31, 12, i * 9)')} end from n;
  delete from t where id % 7 = 0; update t set note = 1.5 where id % 11 = 0`;

const DATABASES: Record<string, string> = {
  'small pages': `pragma page_size = 512; ${ORDERS}`,
  'large pages': `pragma page_size = 65536; ${ORDERS}`,
  'reserved bytes': `pragma page_size = 1024;\n.filectrl reserve_bytes 24\n${ORDERS}`,
  'UTF-16': `pragma page_size = 1024; pragma encoding = 'utf-16be'; ${ORDERS}`,
  'pointer maps': `pragma page_size = 512; pragma auto_vacuum = incremental; ${ORDERS}; drop index by_price`,
  'a long free list': `pragma page_size = 512; ${ORDERS}; create table gone as select zeroblob(90000); drop table gone`,
  'no rowids': `pragma page_size = 512;
    create table t (a text, b int, c any, d text not null, primary key (b desc, a), unique (d)) without rowid, strict;
    create index by_c on t (c, b);
    ${series(400)} insert into t select ${text('iif(i % 23, 9, 700)')}, i % 50, iif(i % 3, i / 8.0, 'c'), 'd' || i from n`,
  'computed values': `pragma page_size = 512;
    create table t (a int check (a >= 0), b int, total as (a + b) not null, kept as (a * 2) stored, tag text);
    create index by_total on t (total); create index some on t (tag) where b % 3 = 0; create index by_sum on t (a - b, tag);
    ${series(500)} insert into t (a, b, tag) select i, i * 13 % 101, 't' || (i % 37) from n;
    alter table t add column state text not null default 'new'; create index by_state on t (state);
    update t set state = 'done' where a % 9 = 0`,
  'full text': `pragma page_size = 1024; create virtual table docs using fts5 (body);
    ${series(300)} insert into docs select 'word' || (i % 17) || ' other' || i from n`,
};

/** What we refuse and SQLite lets pass, though it never writes it. */
const STRICTER =
  /the record in cell \d+ is malformed|the entry in cell \d+ has \d+ fields|it is a page of|it has no cells/;

function generator(seed: number): (below: number) => number {
  let state = seed;
  return (below) => {
    state = (state + 0x6d2b79f5) | 0;
    const mixed = Math.imul(state ^ (state >>> 15), state | 1);
    return ((Math.imul(mixed ^ (mixed >>> 7), mixed | 61) >>> 4) % below) >>> 0;
  };
}

function damage(original: Buffer, random: (below: number) => number): { bytes: Buffer; what: string } {
  const bytes = Buffer.from(original);
  const size = pageSizeOf(original);
  const count = bytes.length / size;
  const pageAt = (index: number) => bytes.subarray(index * size, (index + 1) * size);
  const index = random(12) === 0 ? 0 : random(count);
  const page = pageAt(index);
  const header = index === 0 ? 100 : 0;
  const pointers = header + (page[header] === 2 || page[header] === 5 ? 12 : 8);
  const pointer = () => Math.min(size - 2, pointers + 2 * random(page.readUInt16BE(header + 3) || 1));
  const inCell = (depth: number) => Math.min(size - 4, page.readUInt16BE(pointer()) + random(depth));
  const flip = (at: number) => page.writeUInt8(page.readUInt8(at) ^ (1 << random(8)), at);
  const kinds: Record<string, () => unknown> = {
    'a bit anywhere': () => flip(random(size)),
    'a bit in the header': () => flip(random(pointers)),
    'a bit in a cell pointer': () => flip(pointer() + random(2)),
    'a bit at the start of a cell': () => flip(inCell(8)),
    'a bit in a cell': () => flip(inCell(30)),
    'two cells swapped': () => {
      const [a, b] = [pointer(), pointer()];
      const kept = page.readUInt16BE(a);
      page.writeUInt16BE(page.readUInt16BE(b), a);
      page.writeUInt16BE(kept, b);
    },
    'another page number': () => page.writeUInt32BE(random(count + 2), [0, header + 8, inCell(1)][random(3)]),
    zeros: () => page.fill(0, random(2) * random(size)),
    'a copy of another page': () => pageAt(random(count)).copy(page),
  };
  const [kind, apply] = Object.entries(kinds)[random(Object.keys(kinds).length)] as [string, () => unknown];
  apply();
  return { bytes, what: `${kind}, on page ${index + 1}` };
}

/** As a check of some pages does, which must never find what the whole check does not. */
function checkEachPage(bytes: Buffer, pages?: number[], pageSize = pageSizeOf(bytes)) {
  const pageCount = bytes.length / pageSize;
  const read = async (wanted: number[]) =>
    wanted.map((page) => bytes.subarray((page - 1) * pageSize, page * pageSize));
  return checkPages(
    { pageSize, pageCount, read },
    pages ?? Array.from({ length: pageCount }, (_, i) => i + 1),
  );
}

test.for(['small pages', 'pointer maps', 'no rowids'])(
  'one zeroed page is judged by itself: %s',
  async (name) => {
    const path = await create(DATABASES[name] as string);
    const original = readFileSync(path);
    const inTrees = await queryNative(path, "select pageno from dbstat where pagetype <> 'overflow'");
    const treePages = new Set(inTrees.map(({ pageno }: { pageno: number }) => pageno));
    for (let page = 2; page <= original.length / 512; page++) {
      const intact = await checkEachPage(original, [page]);
      expect(intact.faults).toEqual([]);
      if (!treePages.has(page)) continue;
      expect(intact.pagesRead).toBe(2);
      const { faults } = await checkEachPage(Buffer.from(original).fill(0, (page - 1) * 512, page * 512), [
        page,
      ]);
      expect(faults.map((fault) => fault.page)).toEqual([page]);
    }
  },
);

test.for(Object.entries(DATABASES))('agrees with integrity_check: %s', async ([name, sql]) => {
  const source = await create(sql);
  expect(await check(source)).toEqual({ faults: [], unchecked: [] });
  const original = readFileSync(source);
  const random = generator(SEED * 1000 + name.length);
  const cases = Array.from({ length: RUNS }, () => {
    const { bytes, what } = damage(original, random);
    const path = newPath();
    writeFileSync(path, bytes);
    return { path, what };
  });
  const verdicts = await nativeVerdicts(cases.map(({ path }) => path));
  expect(verdicts).toHaveLength(RUNS);
  const disagreements = [];
  for (const [i, { path, what }] of cases.entries()) {
    const { faults, unchecked } = await check(path, {}, pageSizeOf(original));
    const agrees = verdicts[i] === 'ok' ? faults.every((fault) => STRICTER.test(fault)) : faults.length > 0;
    if (!agrees) disagreements.push({ what, native: verdicts[i], faults: faults.slice(0, 2), unchecked });
    if (faults.length === 0) expect((await checkEachPage(readFileSync(path))).faults, what).toEqual([]);
    rmSync(path);
  }
  expect(disagreements).toEqual([]);
  expect(verdicts.filter((verdict) => verdict !== 'ok').length).toBeGreaterThan(RUNS / 4);
});

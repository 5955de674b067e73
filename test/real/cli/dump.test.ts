import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { runCli, scratchFolder } from '../../cli/support.js';
import { replicaOf, urlOf } from '../../service/support.js';
import { execNative, run } from '../../support/sqlite.mjs';

const CURRENT = fileURLToPath(new URL('../../../.tools/bin/sqlite3-current', import.meta.url));

test.for(['utf-8', 'utf-16be'])(
  '.dump of a %s database loads into one that sqlite3 dumps alike',
  async (encoding) => {
    const folder = await scratchFolder();
    await execNative(
      join(folder, 'original'),
      `pragma encoding = '${encoding}';
     create table "odd ""name" (id integer primary key autoincrement, v, twice as (v || v), "__proto__");
     insert into "odd ""name" (v) values (null), (1), (1.0), (0.1), (1e300), (9e999), (-9223372036854775808),
       (x''), (x'00ff'), (''), ('it''s é🎉'), ('a' || char(13, 10) || 'b'), ('gone');
     delete from "odd ""name" where v = 'gone';
     create table w (k text primary key, v) without rowid; insert into w values ('b', 1), ('a', 2);
     create index by_v on w (v); create view one as select 1 -- a last comment
     ;
     create trigger t after insert on w begin delete from w; end;
     create virtual table search using fts5 (body); insert into search values ('hello world');
     create virtual table box using rtree (id, x0, x1); insert into box values (1, 2, 3); analyze`,
    );
    const image = await readFile(join(folder, 'original'));
    const pages = Array.from({ length: image.length / 4096 }, (_, i) => [
      i + 1,
      image.subarray(i * 4096, (i + 1) * 4096),
    ]);
    const replica = await replicaOf([]);
    replica.commitPages({ commit: pages.length, pages: new Map(pages) });
    const url = await urlOf(replica.store);
    const dump = async (patterns = '') =>
      (await runCli(['shell', url], { stdin: `.dump ${patterns}` })).stdout;
    const nativeDump = async (name) =>
      (await run('sqlite3', [join(folder, name), '.dump'])).split('\n').sort();
    await execNative(join(folder, 'copy'), await dump());
    await run(CURRENT, ['-bail', join(folder, 'current')], { input: await dump() });
    // This one adds a second table of statistics, and so a second ANALYZE.
    expect(new Set(await nativeDump('current'))).toEqual(new Set(await nativeDump('original')));
    expect(await nativeDump('copy')).toEqual(await nativeDump('original'));

    await execNative(join(folder, 'part'), await dump(`sea% 'odd "name'`));
    const sql = `select rowid from search('world'); select hex(v) from "odd ""name" where id = 12; select count(*) from sqlite_schema where name = 'w'`;
    expect(await run('sqlite3', [join(folder, 'part'), sql])).toBe('1\n610D0A62\n0\n');
  },
);

// Remakes test/legacy/replicas with the real Litestream 0.3.13: node test/legacy/make-replicas.mjs
// Git keeps no file times and 0.3 has no others, so expected.json records them.
import { cp, mkdir, readdir, rm, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { generateX25519Identity, identityToRecipient } from 'age-encryption';
import { queryNative } from '../../support/sqlite.mjs';
import { OldPrimary } from './primary.mjs';

const QUERY = 'select tag, count(*) as n, sum(id) as ids from t group by tag order by tag';
const insert = (from, to, tag) =>
  `insert into t select value, '${tag}', printf('%.100c', 'x') from generate_series(${from}, ${to})`;

const FIRST_RUN = [
  `create table t (id integer primary key, tag text, pad text); ${insert(1, 20, 'a')}`,
  "update t set tag = 'b' where id < 5",
  insert(21, 300, 'c'),
  "update t set tag = 'd' where id % 50 = 0",
  'delete from t where id > 100; vacuum',
  insert(101, 110, 'e'),
];
const SECOND_RUN = [
  "update t set tag = 'f' where id = 1",
  insert(111, 120, 'g'),
  insert(121, 400, 'h'),
  "update t set tag = 'i' where id = 2",
  insert(401, 420, 'j'),
  'delete from t where id = 42',
];

async function make(name, runs, identity) {
  const age = identity && { identities: [identity], recipients: [await identityToRecipient(identity)] };
  const primary = await OldPrimary.create({ pageSize: 1024, checkpointPages: 40, replica: { age } });
  try {
    const states = [];
    for (const run of runs) {
      await primary.start();
      for (const sql of run) {
        await primary.commit(sql);
        // Litestream's own writes follow a checkpoint, and belong to the same state.
        await new Promise((resolve) => setTimeout(resolve, 300));
        const [sha256, rows] = [
          await primary.restoredHash(),
          await queryNative(await primary.restore(), QUERY),
        ];
        states.push({ time: Math.max(...Object.values(await timesOf(primary.folder))), sha256, rows });
      }
      await primary.stop();
    }
    const folder = fileURLToPath(new URL(`replicas/${name}`, import.meta.url));
    await rm(folder, { recursive: true, force: true });
    await mkdir(folder, { recursive: true });
    await cp(primary.folder, folder, { recursive: true });
    const expected = { identity, query: QUERY, times: await timesOf(primary.folder), states };
    await writeFile(join(folder, 'expected.json'), `${JSON.stringify(expected, null, 2)}\n`);
  } finally {
    await primary.close();
  }
}

async function timesOf(folder) {
  const times = {};
  for (const key of (await readdir(folder, { recursive: true })).sort()) {
    if (key.endsWith('.lz4')) times[key] = Math.floor((await stat(join(folder, key))).mtimeMs);
  }
  return times;
}

await make('plain', [FIRST_RUN, SECOND_RUN]);
// A throwaway key, which protects nothing but these rows.
await make('encrypted', [FIRST_RUN.slice(0, 4)], await generateX25519Identity());

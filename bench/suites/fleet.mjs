// One job on each of 1,000 databases of 1 MB.
import { linkSync, mkdirSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Litestream } from '../../test/support/litestream.mjs';
import * as format from '../harness/format.mjs';

const TENANTS = 1000;
/** The loop takes as long for each database, so its time is scaled up from this many. */
const LOOPED = 40;
const SUM = { ms: 10_000, memory: 400e6 };
const RESTORE_FASTER = 5;

/** Each tenant is the same replica, which the real Litestream writes: a snapshot and five later transactions. */
async function fleet(context) {
  const primary = await Litestream.create();
  try {
    await primary.exec(`create table orders (id integer primary key, day, cents, note);
      with recursive n(i) as (select 1 union all select i + 1 from n where i < 8000)
      insert into orders select i, i % 30, i % 997, hex(randomblob(55)) from n`);
    await (await primary.start()).sync();
    for (let day = 0; day < 5; day++) await primary.commit(`insert into orders values (null, ${day}, 5, '')`);
    await primary.stop();
    const [original, tree] = [join(primary.dir, 'replica'), context.scratch()];
    const keys = readdirSync(original, { recursive: true }).filter((key) => key.endsWith('.ltx'));
    const names = Array.from({ length: TENANTS }, (_, index) => `region-${index % 10}/tenant-${index}.db`);
    for (const name of names) {
      for (const key of keys) {
        mkdirSync(dirname(join(tree, name, key)), { recursive: true });
        linkSync(join(original, key), join(tree, name, key));
      }
    }
    const [{ cents }] = await primary.query('select sum(cents) as cents from orders');
    return { url: await context.s3.serve('fleet', tree), names, cents, size: statSync(primary.path).size };
  } finally {
    await primary.close();
  }
}

async function sum(context) {
  const { url, cents, size } = await fleet(context);
  const args = [
    'query',
    '--all-databases',
    url,
    'select sum(cents) as cents from orders',
    '--format',
    'json',
  ];
  const run = await context.median(() =>
    context.run(process.execPath, [
      context.cli,
      ...args,
      '--then',
      'select sum(cents) as cents from results',
    ]),
  );
  if (JSON.parse(run.stdout)[0].cents !== TENANTS * cents) throw new Error(`a wrong sum: ${run.stdout}`);
  const cost = `${format.bytes(size)} each, ${run.traffic.requests} requests, ${format.time(run.cpuMs)} of CPU`;
  return [
    format.atMost('A sum over all', run.ms, SUM.ms, format.time, cost),
    format.atMost('Its memory', run.peakRss, SUM.memory, format.bytes),
  ];
}

async function restore(context) {
  const { url, names } = await fleet(context);
  const [ours, theirs] = [context.scratch(), context.scratch()];
  const run = await context.run(process.execPath, [
    context.cli,
    'restore',
    '--all-databases',
    url,
    '-o',
    ours,
  ]);
  let looped = 0;
  for (const [index, name] of names.slice(0, LOOPED).entries()) {
    const output = join(theirs, `${index}.db`);
    looped += (
      await context.run(context.litestream, ['restore', '-o', output, url.replace('?', `/${name}?`)])
    ).ms;
    if (!readFileSync(output).equals(readFileSync(join(ours, name))))
      throw new Error(`${name} differs from Litestream's`);
  }
  const loop = (looped * TENANTS) / LOOPED;
  const note = `${format.ratio(loop / run.ms)} a loop of litestream restore (${format.time(loop)}, from ${LOOPED}), in ${format.bytes(run.peakRss)}`;
  return [format.atMost('Restoring all', run.ms, loop / RESTORE_FASTER, format.time, note)];
}

export const cases = [
  { id: 'fleet-sum', measure: sum },
  { id: 'fleet-restore', measure: restore },
];

export const tables = (results) => [
  { title: `A fleet of ${TENANTS.toLocaleString('en-US')} databases`, rows: results.flat() },
];

// export against `litestream restore` followed by Python's sqlite3 and pyarrow, or by VACUUM INTO.
import { readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import * as format from '../harness/format.mjs';
import { PYTHON, ROOT } from '../harness/paths.mjs';

const MOST_MEMORY = 400e6;
const PATIENT = { timeoutSeconds: 900, env: { PYTHONPATH: join(ROOT, '.tools/pip/pyarrow') } };

const python = (context, ...args) =>
  context.run(PYTHON, [join(ROOT, 'bench/suites/export.py'), ...args], PATIENT);
const sizeOf = (folder) =>
  readdirSync(folder).reduce((sum, name) => sum + statSync(join(folder, name)).size, 0);

/** For each format: our output's name, the rival's second step, and a check of our output. */
const FORMATS = {
  parquet: {
    output: '',
    convert: (context, database, folder) => python(context, 'write', database, folder),
    check: (context, ours, theirs) => python(context, 'compare', ours, theirs),
  },
  sqlite: {
    output: 'copy.db',
    convert: (context, database, folder) =>
      context.run('sqlite3', [database, `vacuum into '${folder}/copy.db'`], PATIENT),
    async check(context, ...folders) {
      const hashOf = (folder) =>
        context.run('sqlite3', [join(folder, 'copy.db'), '.sha3sum orders', 'pragma quick_check'], PATIENT);
      const [ours, theirs] = await Promise.all(folders.map(hashOf));
      if (ours.stdout !== theirs.stdout) throw new Error('the copy differs from the original');
    },
  },
};

async function measure(context, dataset, kind) {
  const { output, convert, check } = FORMATS[kind];
  const [ourFolder, theirFolder, restored] = [
    context.scratch(),
    context.scratch(),
    join(context.scratch(), 'restored.db'),
  ];
  const restore = await context.run(context.litestream, ['restore', '-o', restored, dataset.url], PATIENT);
  const conversion = await convert(context, restored, theirFolder);
  rmSync(restored);
  const theirs = { ms: restore.ms + conversion.ms, peakRss: Math.max(restore.peakRss, conversion.peakRss) };
  const args = [context.cli, 'export', dataset.url, '-o', join(ourFolder, output)];
  const ours = await context.run(process.execPath, args, PATIENT);
  await check(context, ourFolder, theirFolder);
  return {
    Export: `${kind}, ${dataset.name}, ${format.bytes(dataset.bytes)}`,
    litetap: format.time(ours.ms),
    Memory: format.bytes(ours.peakRss),
    Output: format.bytes(sizeOf(ourFolder)),
    'Restore, then convert': format.time(theirs.ms),
    'Its memory': format.bytes(theirs.peakRss),
    'Its output': format.bytes(sizeOf(theirFolder)),
    Read: `${format.bytes(ours.traffic.bytes)} of ${format.bytes(dataset.replicaBytes)}`,
    CPU: format.time(ours.cpuMs),
    Targets: format.targets(
      [
        kind === 'parquet' && ours.ms > theirs.ms && 'no slower',
        ours.peakRss > MOST_MEMORY && `${format.bytes(MOST_MEMORY)} of memory`,
      ].filter(Boolean),
    ),
  };
}

export const cases = Object.keys(FORMATS).flatMap((kind) =>
  ['', '-1gb'].map((suffix) => ({
    id: kind + suffix,
    large: suffix !== '',
    measure: async (context) => measure(context, await context.dataset(`shop${suffix}`), kind),
  })),
);

export const tables = (rows) => [
  { title: 'Export, against a restore and then pyarrow or `VACUUM INTO`', rows },
];

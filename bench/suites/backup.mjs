// restore and verify against Litestream's own way of doing each, and what a small diff costs.
import { createHash } from 'node:crypto';
import { createReadStream, rmSync } from 'node:fs';
import { join } from 'node:path';
import * as format from '../harness/format.mjs';
import { checkChanges } from '../harness/shop-history.mjs';
import { remembered, restored, rival } from '../harness/sides.mjs';

const MOST_MEMORY = 300e6;
const MOST_OF_REPLICA = 1.1;
const VERIFY_FASTER = 1.3;
/** One run moves gigabytes. */
const MOST_RUNS = 3;
const PATIENT = { timeoutSeconds: 900 };

async function sha256(path) {
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(path)) hash.update(chunk);
  return hash.digest('hex');
}

/** Runs a command that restores to the path given to `args`, and notes what it wrote. */
async function restoring(context, command, args, inspect = sha256) {
  const folder = context.scratch();
  const output = join(folder, 'restored.db');
  const run = await context.run(command, args(output), PATIENT);
  const found = await inspect(output);
  rmSync(folder, { recursive: true });
  return { ...run, found };
}

/** A row of docs/performance.md, and what it cost. */
function row(command, dataset, ours, theirs, faster) {
  const { ms, cpuMs, peakRss, traffic } = ours;
  const missed = [
    theirs?.ms / ms < faster && `${faster}× faster`,
    peakRss > MOST_MEMORY && `${format.bytes(MOST_MEMORY)} of memory`,
    traffic.bytes > MOST_OF_REPLICA * dataset.replicaBytes && 'each byte read once',
  ].filter(Boolean);
  return {
    Command: `\`${command}\`, ${dataset.name}, ${format.bytes(dataset.bytes)}`,
    litetap: format.time(ms),
    Memory: format.bytes(peakRss),
    ...(theirs && {
      Litestream: format.time(theirs.ms),
      'Its memory': format.bytes(theirs.peakRss),
      'Times faster': format.timesFaster(ours, theirs),
    }),
    Read: `${format.bytes(traffic.bytes)} of ${format.bytes(dataset.replicaBytes)}`,
    'Round trips': traffic.roundTrips,
    Requests: traffic.requests,
    CPU: format.time(cpuMs),
    Targets: format.targets(missed),
  };
}

/** Litestream's restore, and what native `integrity_check` took on the file that it wrote. */
function litestreamRestore(context, { name, url }) {
  if (!context.options.rivals.includes('restore')) return undefined;
  const inspect = async (output) => {
    const check = await context.run('sqlite3', [output, 'pragma integrity_check'], PATIENT);
    if (check.stdout.trim() !== 'ok') throw new Error(`native SQLite finds ${name} damaged`);
    return { ms: check.ms, peakRss: check.peakRss };
  };
  return rival(context, ['restore and check', name], () =>
    restoring(context, context.litestream, (output) => ['restore', '-o', output, url], inspect),
  );
}

async function restore(context, dataset, median) {
  const theirs = await litestreamRestore(context, dataset);
  const ours = await median(() =>
    restoring(context, process.execPath, (output) => [context.cli, 'restore', dataset.url, '-o', output]),
  );
  const expected = await remembered(dataset, 'restored', async () =>
    sha256(await restored(context, dataset)),
  );
  if (ours.found !== expected) throw new Error("the restored file differs from Litestream's");
  return row('restore', dataset, ours, theirs, 1);
}

async function verify(context, dataset, median) {
  const first = await litestreamRestore(context, dataset);
  const theirs = first && {
    ms: first.ms + first.found.ms,
    peakRss: Math.max(first.peakRss, first.found.peakRss),
  };
  // Any verdict but "sound" ends with a status that fails the run.
  const ours = await median(() =>
    context.run(process.execPath, [context.cli, 'verify', dataset.url], PATIENT),
  );
  return row('verify', dataset, ours, theirs, VERIFY_FASTER);
}

async function diff(context, dataset) {
  const { name, url, txid, replicaBytes } = dataset;
  const args = [context.cli, 'diff', url, '--from', `txid:${(txid - 1).toString(16)}`, '--format', 'ndjson'];
  const { ms, stdout, traffic } = await context.median(() => context.run(process.execPath, args));
  const changes = stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  await checkChanges(context, dataset, changes, 1);
  return {
    case: `the last transaction of ${name}`,
    changes: changes.length,
    time: format.time(ms),
    requests: traffic.requests,
    read: format.bytes(traffic.bytes),
    'of a replica of': format.bytes(replicaBytes),
  };
}

export const cases = [
  ['shop', '', { restore, verify, diff }],
  ['app', '-app', { verify }],
  ['analytics', '-analytics', { verify }],
  ['shop-1gb', '-1gb', { restore, verify, diff }],
].flatMap(([name, suffix, commands]) =>
  Object.entries(commands).map(([command, measure]) => ({
    id: command + suffix,
    large: name === 'shop-1gb',
    async measure(context) {
      const median = (once) => context.median(once, { runs: Math.min(context.options.runs, MOST_RUNS) });
      return { command, row: await measure(context, await context.dataset(name), median) };
    },
  })),
);

export function tables(results) {
  const rowsOf = (...commands) =>
    results.filter(({ command }) => commands.includes(command)).map(({ row }) => row);
  return [
    {
      title: 'Restore against `litestream restore`; verify against that and `integrity_check`',
      rows: rowsOf('restore', 'verify'),
    },
    { title: 'Diff', rows: rowsOf('diff') },
  ];
}

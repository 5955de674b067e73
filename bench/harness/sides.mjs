// One job, run in a fresh process by litetap, by litestream-vfs (the peer) or by native SQLite.
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { loadavg } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { VERSION } from './datasets.mjs';
import { OUTPUT, PEER, PYTHON, ROOT, saveJson } from './paths.mjs';
import { now } from './slow-s3.mjs';

/** A job is `{ sql }` and any of these, or `at`, a time to travel to once the clock is running, and its `atTxid`. */
const DEFAULTS = {
  /** The statement runs once with each of these lists, which makes a pass. */
  params: [[]],
  /** Untimed passes, then timed ones. `ms` is the mean for one statement. */
  warmUps: 0,
  passes: 1,
  /** The clock starts before the library is loaded, rather than after opening and one schema query. */
  withOpen: false,
  connections: 1,
  /** litetap is given all of a pass's statements at once, and `ms` is for them all. */
  atOnce: false,
  /** `{ sql, params }`: litetap runs this before the clock starts, then again and again beside the job. */
  probe: undefined,
  /** How long to stay open afterwards. */
  lingerMs: 0,
  /** Measures the event loop's delay. */
  watchLoop: false,
  /** For `open()`. The other sides take only `cacheSize`, as SQLite's own cache. */
  options: {},
};

/** A rival is run again, up to --runs times, until it has had this long. */
const RIVAL_BUDGET_MS = 12_000;
/** What a process may take beyond the limit, to open and warm up. */
const SETUP_SECONDS = 120;
/** The rivals' results that this run has saved. Many cases share one restore. */
const measured = new Set();

/** Runs a script of bench/subjects/ on a job. The last line that it prints is its `report`. */
export async function runSubject(context, script, job, env) {
  const path = join(context.scratch(), 'job.json');
  writeFileSync(path, JSON.stringify({ ...job, library: context.library }));
  const interpreter = script.endsWith('.py') ? PYTHON : process.execPath;
  const run = await context.run(interpreter, [join(ROOT, 'bench/subjects', script), path], {
    env,
    timeoutSeconds: (job.limit ?? 0) + SETUP_SECONDS,
  });
  return { ...run, report: JSON.parse(run.stdout.trim().split('\n').at(-1)) };
}

async function measure(context, script, partialJob, env) {
  const job = { ...DEFAULTS, limit: context.options.limit, ...partialJob };
  const { report, peakRss } = await runSubject(context, script, job, env);
  const { start, opened, begin, end, closing } = report.marks;
  return {
    ...report,
    ms: report.over ? job.limit * 1000 : (end - begin) / job.passes / (job.atOnce ? 1 : job.params.length),
    openMs: opened - start,
    // With opening, to set against a restore.
    whole: { ms: end - start, bytes: (await context.s3.traffic(start, closing)).bytes },
    peakRss,
    opening: await context.s3.traffic(start, opened),
    traffic: await context.s3.traffic(begin, end),
    afterwards: await context.s3.traffic(end, closing),
  };
}

/** The file that Litestream restores from the replica's folder, at `txid` (a number) or the newest. */
export async function restored(context, dataset, txid = dataset.txid) {
  const [output, source] = [join(context.scratch(), 'restored.db'), pathToFileURL(dataset.folder).href];
  const point = txid.toString(16).padStart(16, '0');
  await context.run(context.litestream, ['restore', '-txid', point, '-o', output, source]);
  return output;
}

/** Native SQLite on the source file or, for a job with an `atTxid`, on what Litestream restores. */
export async function native(context, dataset, job) {
  const database = job.atTxid ? await restored(context, dataset, job.atTxid) : dataset.database;
  return measure(context, 'sqlite.py', { ...job, database, module: dataset.module });
}

function savedAt(folder, identity) {
  const hash = createHash('sha256').update(JSON.stringify([VERSION, identity]));
  return join(OUTPUT, folder, `${hash.digest('hex')}.json`);
}

/** A fact about a dataset, found once and kept. Its `times` tell one build of it from another. */
export async function remembered(dataset, question, find) {
  const path = savedAt('truths', [dataset.name, dataset.times, question]);
  if (!existsSync(path)) saveJson(path, await find());
  return JSON.parse(readFileSync(path, 'utf8'));
}

/**
 * What native SQLite answers: a count of `rows`, and their hash, `answer`. Every other run is held against it. `needs`
 * is what it reads of the file for that, with a cache so large that it reads nothing twice.
 */
export function truth(context, dataset, { sql, params = DEFAULTS.params, atTxid }) {
  return remembered(dataset, { truthOf: sql, params, atTxid }, async () => {
    const job = { sql, params, atTxid, limit: 600, options: { cacheSize: 2 ** 29 } };
    const { rows, answer, read } = await native(context, dataset, job);
    return { rows, answer, needs: read };
  });
}

/** The same hash, of rows that are lists of numbers and text. */
export const answerOf = (rows) => createHash('sha256').update(JSON.stringify(rows)).digest('hex');

export function checked(side, result, expected) {
  if (result.over || result.answer === expected.answer) return result;
  throw new Error(
    `${side}'s answer (${result.rows} rows) differs from native SQLite's (${expected.rows} rows)`,
  );
}

export async function litetap(context, dataset, job, expected) {
  return checked('litetap', await measure(context, 'litetap.mjs', { ...job, url: dataset.url }), expected);
}

async function peerOnce(context, dataset, job, hydrate) {
  const folder = context.scratch();
  const result = await measure(
    context,
    'sqlite.py',
    { ...job, extension: PEER, module: dataset.module },
    {
      LITESTREAM_REPLICA_URL: dataset.url,
      LITESTREAM_LOG_FILE: join(folder, 'log'),
      LITESTREAM_HYDRATION_ENABLED: `${hydrate}`,
      LITESTREAM_HYDRATION_PATH: join(folder, 'hydrated.db'),
    },
  );
  rmSync(folder, { recursive: true });
  return result;
}

/** A rival's median run, measured now or saved by an earlier run under the same `identity`. */
export async function rival(context, identity, once) {
  const { reuse, limit, runs: mostRuns } = context.options;
  const path = savedAt('rivals', identity);
  if ((reuse || measured.has(path)) && existsSync(path)) {
    const saved = JSON.parse(readFileSync(path, 'utf8'));
    if (!saved.over || saved.ms >= limit * 1000) return saved;
  }
  const start = now();
  const first = await once();
  const fitting = Math.ceil(RIVAL_BUDGET_MS / (now() - start));
  // An even number of runs has no middle one.
  const runs = Math.min(mostRuns, fitting % 2 ? fitting : fitting - 1);
  const median = await context.median((i) => (i === 0 ? first : once()), { runs });
  const result = { ...median, load: loadavg()[0] };
  saveJson(path, result);
  measured.add(path);
  return result;
}

/** litestream-vfs's figures, unless the options leave it out. */
export async function peer(context, dataset, job, expected, { hydrate = false } = {}) {
  if (!context.options.rivals.includes('vfs')) return undefined;
  return rival(context, ['vfs', dataset.name, dataset.line, job, hydrate], async () =>
    checked('litestream-vfs', await peerOnce(context, dataset, job, hydrate), expected),
  );
}

/** The time to restore with Litestream and run the job natively, unless the options leave that out. */
export async function restoreFirst(context, dataset, job) {
  const { rivals, limit } = context.options;
  if (!rivals.includes('restore')) return undefined;
  const restoring = await rival(context, ['restore', dataset.name, dataset.line, job.at], async () => {
    const folder = context.scratch();
    const args = [
      'restore',
      ...(job.at ? ['-timestamp', job.at] : []),
      '-o',
      join(folder, 'db'),
      dataset.url,
    ];
    const run = await context.run(context.litestream, args, { timeoutSeconds: limit, mayTimeOut: true });
    rmSync(folder, { recursive: true });
    return run;
  });
  if (restoring.over) return restoring;
  const querying = await rival(context, ['native', dataset.name, job], () => native(context, dataset, job));
  return { ms: restoring.ms + querying.whole.ms, load: restoring.load };
}

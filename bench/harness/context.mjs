import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { cpus, loadavg, tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { text } from 'node:stream/consumers';
import { dataset } from './datasets.mjs';
import * as format from './format.mjs';
import { LITESTREAM, RESULTS, ROOT, saveJson } from './paths.mjs';
import { now } from './slow-s3.mjs';

export const matches = (pattern, id) =>
  pattern.endsWith('*') ? id.startsWith(pattern.slice(0, -1)) : id === pattern;

/** The status with which timeout(1) says that it stopped the command. */
const TIMED_OUT = 124;

/** What a suite is given. */
export class Context {
  litestream = LITESTREAM;
  /** The cases that the suite has asked about. */
  offered = new Set();
  #suite;
  #tables = [];
  #scratch;
  #load = loadavg()[0];

  constructor(suite, s3, options) {
    this.#suite = suite;
    /** See slow-s3.mjs: `env`, `serve()` and `traffic()`. */
    this.s3 = s3;
    /** The command line's, as main.mjs reads them. */
    this.options = options;
    /** The built command line, to run with `process.execPath`. */
    this.cli = join(options.checkout, 'dist/cli/main.js');
    /** The built library, for a subject to import. */
    this.library = join(options.checkout, 'dist/index.js');
  }

  /** A `large` case needs a dataset that takes minutes to build. */
  wants(id, { large = false } = {}) {
    this.offered.add(id);
    return this.options.cases?.some((pattern) => matches(pattern, id)) ?? (!large || this.options.large);
  }

  /** A dataset of datasets.mjs, built on first use, with its `url` in the slow S3. */
  async dataset(name, { tls } = {}) {
    const built = await dataset(name);
    return { ...built, url: await this.s3.serve(name, built.folder, { tls, upTo: built.txid }) };
  }

  /** A new, empty folder, removed when the suite ends. */
  scratch() {
    this.#scratch ??= mkdtempSync(join(tmpdir(), 'litetap-bench-'));
    return mkdtempSync(join(this.#scratch, 'run-'));
  }

  /**
   * Runs a command in a fresh process that can reach the slow S3, and fails if it does. Gives `ms`, `cpuMs`,
   * `peakRss` (bytes), `stdout`, and `traffic`: `{ requests, lists, bytes, roundTrips }`. A command that
   * `mayTimeOut` gives `over: true` and the timeout as its `ms`, rather than failing.
   */
  async run(command, args, { env, timeoutSeconds = 300, mayTimeOut = false } = {}) {
    const usage = join(this.scratch(), 'usage');
    const limited = [
      'timeout',
      '--foreground',
      '--verbose',
      '-k',
      '5',
      `${timeoutSeconds}`,
      command,
      ...args,
    ];
    const start = now();
    const child = spawn('/usr/bin/time', ['-f', '%M %U %S', '-o', usage, ...limited], {
      env: { ...this.s3.env, ...env },
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    const [stdout, stderr, [code]] = await Promise.all([
      text(child.stdout),
      text(child.stderr),
      once(child, 'exit'),
    ]);
    const ms = now() - start;
    if (code === TIMED_OUT && mayTimeOut) return { over: true, ms: timeoutSeconds * 1000 };
    if (code !== 0) throw new Error(`${command} ended with status ${code}:\n${stderr || stdout}`);
    const [kibibytes, user, system] = readFileSync(usage, 'utf8').split(' ').map(Number);
    return {
      ms,
      cpuMs: (user + system) * 1000,
      peakRss: kibibytes * 1024,
      stdout,
      traffic: await this.s3.traffic(start),
    };
  }

  /**
   * Calls `measure` `runs` times, or until a result is `over` the limit, and gives the result whose `key` is
   * the median, with all of `samples`.
   */
  async median(measure, { runs = this.options.runs, key = 'ms' } = {}) {
    const results = [];
    for (let i = 0; i < runs && !results.at(-1)?.over; i++) results.push(await measure(i));
    const samples = results.map((result) => result[key]);
    results.sort((a, b) => a[key] - b[key]);
    return { ...results[results.length >> 1], samples };
  }

  /** Prints rows, whose keys are the columns, and records them with any unrounded `data`. */
  table(title, rows, data) {
    if (rows.length === 0) return;
    console.log(`\n${title}\n\n${format.table(rows)}\n`);
    this.#tables.push({ title, rows, data });
  }

  /** A line of progress, kept out of the standard output's tables. */
  progress(line) {
    console.error(`  ${line}`);
  }

  /** Reports a wrong answer or a crash, and goes on. A missed target is not a failure. */
  fail(problem) {
    console.error(`FAILED ${problem}`);
    process.exitCode = 1;
  }

  finish() {
    if (this.#scratch) rmSync(this.#scratch, { recursive: true, force: true });
    if (this.#tables.length === 0) return;
    const machine = { cpu: cpus()[0]?.model, cores: cpus().length, node: process.version, load: this.#load };
    // A run of a few cases, or of another checkout, does not replace the results of a whole one.
    const { cases, checkout, rivalsOnly } = this.options;
    const other = checkout !== resolve(ROOT) && basename(checkout);
    const name = [this.#suite, other, (cases || rivalsOnly) && 'partial', 'json'].filter(Boolean).join('.');
    saveJson(join(RESULTS, name), {
      date: new Date().toISOString(),
      machine,
      options: this.options,
      tables: this.#tables,
    });
  }
}

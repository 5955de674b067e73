import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { dataset } from './datasets.mjs';
import { LITESTREAM } from './paths.mjs';
import { now } from './slow-s3.mjs';

/** The status with which timeout(1) says that it stopped the command. */
const TIMED_OUT = 124;

/** What a case is given. */
export class Context {
  litestream = LITESTREAM;
  #scratch;
  #deadline;

  constructor(s3, options) {
    this.#deadline = now() + options.caseLimit * 1000;
    /** See slow-s3.mjs: `env`, `serve()` and `traffic()`. */
    this.s3 = s3;
    /** The command line's, as main.mjs reads them. */
    this.options = options;
    /** The built command line, to run with `process.execPath`. */
    this.cli = join(options.checkout, 'dist/cli/main.js');
    /** The built library, for a subject to import. */
    this.library = join(options.checkout, 'dist/index.js');
  }

  /** A dataset of datasets.mjs, built on first use, with its `url` in the slow S3 over one of its `LINES`. */
  async dataset(name, { line = 'near' } = {}) {
    const start = now();
    const built = await dataset(name);
    this.#deadline += now() - start;
    return { ...built, line, url: await this.s3.serve(name, built.folder, { line, upTo: built.txid }) };
  }

  /** A new, empty folder, removed when the case ends. */
  scratch() {
    this.#scratch ??= mkdtempSync(join(tmpdir(), 'litetap-bench-'));
    return mkdtempSync(join(this.#scratch, 'run-'));
  }

  /**
   * Runs a command in a fresh process that can reach the slow S3, and fails if it does. Gives `ms`, `cpuMs`,
   * `peakRss` (bytes), `stdout`, `firstOutputMs`, and `traffic`: `{ requests, lists, bytes, roundTrips }`. A command that
   * `mayTimeOut` gives `over: true` and the timeout as its `ms`, rather than failing.
   */
  async run(command, args, { env, timeoutSeconds = 300, mayTimeOut = false } = {}) {
    const secondsLeft = Math.max((this.#deadline - now()) / 1000, 0) + 0.1;
    const usage = join(this.scratch(), 'usage');
    const limited = [
      'timeout',
      '--foreground',
      '--verbose',
      '-k',
      '5',
      Math.min(timeoutSeconds, secondsLeft).toFixed(3),
      command,
      ...args,
    ];
    const start = now();
    const child = spawn('/usr/bin/time', ['-f', '%M %U %S', '-o', usage, ...limited], {
      env: { ...this.s3.env, ...env },
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    let firstOutputMs;
    child.stdout.once('readable', () => {
      firstOutputMs = now() - start;
    });
    const [stdout, stderr, [code]] = await Promise.all([
      text(child.stdout),
      text(child.stderr),
      once(child, 'exit'),
    ]);
    const ms = now() - start;
    if (code === TIMED_OUT) this.checkTime();
    if (code === TIMED_OUT && mayTimeOut) return { over: true, ms: timeoutSeconds * 1000 };
    if (code !== 0) throw new Error(`${command} ended with status ${code}:\n${stderr || stdout}`);
    const [kibibytes, user, system] = readFileSync(usage, 'utf8').split(' ').map(Number);
    return {
      ms,
      cpuMs: (user + system) * 1000,
      peakRss: kibibytes * 1024,
      stdout,
      firstOutputMs,
      traffic: await this.s3.traffic(start),
    };
  }

  /**
   * Calls `measure` `runs` times, or until a result is `over` the limit or the case runs short of time. Gives
   * the result whose `key` is the median (the higher of two), with all of `samples`.
   */
  async median(measure, { runs = this.options.runs, key = 'ms' } = {}) {
    const results = [];
    for (let i = 0; i < runs && !results.at(-1)?.over; i++) {
      const start = now();
      results.push(await measure(i));
      if (now() + 2 * (now() - start) > this.#deadline) break;
    }
    const samples = results.map((result) => result[key]);
    results.sort((a, b) => a[key] - b[key]);
    return { ...results[results.length >> 1], samples };
  }

  /** Fails if the case has had its time. */
  checkTime() {
    if (now() > this.#deadline) throw new Error(`stopped at the --case-limit of ${this.options.caseLimit} s`);
  }

  removeScratch() {
    if (this.#scratch) rmSync(this.#scratch, { recursive: true, force: true });
  }
}

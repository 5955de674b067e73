// Drives the real Litestream 0.5: the writer of replicas, and `restore` as the oracle.
//
//   const primary = await Litestream.create({ config: FAST_COMPACTION });   // or { replica: 's3://…', env }
//   await primary.exec('create table t (x)');
//   await primary.start();
//   const txid = await primary.commit('insert into t values (1)');
//   await queryNative(await primary.restore({ txid }), 'select * from t');
//   await primary.close();
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { execNative, queryNative, run } from './sqlite.mjs';

export { execNative, queryNative };

/** A day's compaction and retention in seconds. */
export const FAST_COMPACTION = {
  levels: [{ interval: '1s' }, { interval: '3s' }],
  snapshot: { interval: '6s', retention: '12s' },
  'l0-retention': '2s',
  'l0-retention-check-interval': '1s',
};

// No SDK may look for a cloud metadata service, and Litestream's S3 client fails if AWS_CA_BUNDLE is set.
const SDK_ENV = {
  AWS_EC2_METADATA_DISABLED: 'true',
  METADATA_SERVER_DETECTION: 'none',
  AWS_CA_BUNDLE: undefined,
};

/** The path of `litestream`, or of another release such as `0.5.15`. */
export function litestreamBinary(version) {
  const name = version ? `litestream-${version}` : 'litestream';
  const path = fileURLToPath(new URL(`../../.tools/bin/${name}`, import.meta.url));
  if (!existsSync(path)) throw new Error(`${name} is not installed: run "bash .ci/install.sh litestream"`);
  return path;
}

export const hexTxid = (txid) =>
  (typeof txid === 'string' ? txid : BigInt(txid).toString(16)).padStart(16, '0');

/** Calls `check` until it gives something truthy, and returns that. What it throws counts as "not yet". */
export async function until(what, check, timeout = 60_000) {
  const deadline = Date.now() + timeout;
  for (let cause; ; await sleep(50)) {
    try {
      const value = await check();
      if (value) return value;
    } catch (error) {
      cause = error;
    }
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}`, { cause });
  }
}

function targetFlags({ txid, time }) {
  if (txid !== undefined) return ['-txid', hexTxid(txid)];
  return time === undefined ? [] : ['-timestamp', new Date(time).toISOString()];
}

/** `litestream restore` of any replica URL to `output`. A `time` takes files strictly before it. */
export async function restore(url, output, { txid, time, env, version } = {}) {
  await run(litestreamBinary(version), ['restore', '-o', output, ...targetFlags({ txid, time }), url], {
    env: { ...SDK_ENV, ...env },
  });
  return output;
}

/** A database in a temporary folder, and the `litestream replicate` process that backs it up. */
export class Litestream {
  /** The end of what the process has logged. */
  log = '';
  #options;
  #child;
  #restores = 0;

  /**
   * @param {object} [options]
   * @param {string | object} [options.replica] A URL, or a `replica:` section. Default: a folder.
   * @param {string} [options.version] Such as `0.5.15`. Default: 0.5.17.
   * @param {object} [options.config] Top-level settings, such as `FAST_COMPACTION`.
   * @param {string} [options.syncInterval] Such as `100ms`. Default: only on `sync()`, one TXID each.
   * @param {number} [options.pageSize]
   * @param {Record<string, string>} [options.env]
   */
  static async create(options = {}) {
    const primary = new Litestream(await mkdtemp(join(tmpdir(), 'litetap-')), options);
    await primary.exec(`pragma page_size = ${options.pageSize ?? 4096}; pragma journal_mode = wal`);
    return primary;
  }

  constructor(dir, options) {
    this.dir = dir;
    this.path = join(dir, 'app.db');
    const replica = options.replica ?? pathToFileURL(join(dir, 'replica')).href;
    this.#options = { ...options, replica: typeof replica === 'string' ? { url: replica } : replica };
    this.url = this.#options.replica.url;
  }

  /** Starts replicating. `changes` replaces options for this run and later ones. */
  async start(changes = {}) {
    if (this.#child) throw new Error('Litestream is already running');
    const { version, config, replica, syncInterval = '1h' } = Object.assign(this.#options, changes);
    const settings = {
      socket: { enabled: true, path: this.#socket },
      ...config,
      dbs: [
        {
          path: this.path,
          'monitor-interval': syncInterval,
          replica: { 'sync-interval': syncInterval, ...replica },
        },
      ],
    };
    // JSON is YAML.
    await writeFile(this.#configPath, JSON.stringify(settings));
    await rm(this.#socket, { force: true });
    const child = spawn(litestreamBinary(version), ['replicate', '-config', this.#configPath], {
      env: { ...process.env, ...this.#env },
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    const orphanGuard = () => child.kill('SIGKILL');
    process.once('exit', orphanGuard);
    this.#child = child.once('exit', () => {
      process.off('exit', orphanGuard);
      this.#child = undefined;
    });
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (chunk) => {
        this.log = (this.log + chunk).slice(-20_000);
      });
    }
    await until('Litestream to start', () => !this.#child || existsSync(this.#socket));
    if (!this.#child) throw new Error(`Litestream did not start:\n${this.log}`);
    return this;
  }

  /** Ends the process, by default letting it make a last sync. */
  async stop(signal = 'SIGTERM') {
    if (!this.#child) return;
    const exited = once(this.#child, 'exit');
    this.#child.kill(signal);
    await exited;
  }

  kill() {
    return this.stop('SIGKILL');
  }

  async restart(changes) {
    await this.stop();
    return this.start(changes);
  }

  exec(sql) {
    return execNative(this.path, sql);
  }

  query(sql) {
    return queryNative(this.path, sql);
  }

  /** Waits until the replica holds every commit so far, and gives its TXID as 16 hex digits. */
  async sync() {
    const args = ['sync', '-wait', '-json', '-timeout', '150', '-socket', this.#socket, this.path];
    return hexTxid(JSON.parse(await this.#run(args)).replica_txid);
  }

  async commit(sql) {
    await this.exec(sql);
    return this.sync();
  }

  /** The replica's files, as `litestream ltx` lists them. */
  async files() {
    return JSON.parse(
      await this.#run(['ltx', '-config', this.#configPath, '-level', 'all', '-json', this.path]),
    );
  }

  /** Restores to a new file and gives its path. A `time` takes files strictly before it. */
  async restore(target = {}) {
    const output = join(this.dir, `restored-${++this.#restores}.db`);
    await this.#run([
      'restore',
      '-config',
      this.#configPath,
      '-o',
      output,
      ...targetFlags(target),
      this.path,
    ]);
    return output;
  }

  async close() {
    await this.kill();
    await rm(this.dir, { recursive: true, force: true });
  }

  get #socket() {
    return join(this.dir, 'control.sock');
  }

  get #configPath() {
    return join(this.dir, 'litestream.yml');
  }

  get #env() {
    return { ...SDK_ENV, ...this.#options.env };
  }

  #run(args) {
    return run(litestreamBinary(), args, { env: this.#env });
  }
}

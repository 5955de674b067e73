// Drives the real Litestream 0.3.13, which has no control socket: a commit has arrived once it can be restored.
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { litestreamBinary, until } from '../../support/litestream.mjs';
import { execNative, queryNative, run } from '../../support/sqlite.mjs';

const ENV = { AWS_EC2_METADATA_DISABLED: 'true', AWS_CA_BUNDLE: undefined };

export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

export class OldPrimary {
  #child;
  #commits = 0;
  #restores = 0;

  /**
   * @param {object} [options]
   * @param {object} [options.replica] Settings of the replica. Default: a folder.
   * @param {number} [options.pageSize]
   * @param {number} [options.checkpointPages] A new WAL index starts after this many frames.
   */
  static async create({ replica, pageSize = 4096, checkpointPages = 20 } = {}) {
    const primary = new OldPrimary(await mkdtemp(join(tmpdir(), 'litetap-')));
    const place = replica?.bucket ? {} : { path: primary.folder };
    const db = {
      path: primary.path,
      'monitor-interval': '20ms',
      'min-checkpoint-page-count': checkpointPages,
      replicas: [{ 'sync-interval': '20ms', ...place, ...replica }],
    };
    await writeFile(primary.config, JSON.stringify({ dbs: [db] }));
    await execNative(primary.path, `pragma page_size = ${pageSize}; pragma journal_mode = wal`);
    return primary;
  }

  constructor(dir) {
    this.dir = dir;
    this.path = join(dir, 'app.db');
    this.config = join(dir, 'litestream.yml');
    this.folder = join(dir, 'replica');
    this.url = pathToFileURL(this.folder).href;
  }

  /** Each start after a `stop()` begins a new generation. */
  async start() {
    const child = spawn(litestreamBinary('0.3.13'), ['replicate', '-config', this.config], {
      env: { ...process.env, ...ENV },
      stdio: 'ignore',
    });
    const orphanGuard = () => child.kill('SIGKILL');
    process.once('exit', orphanGuard);
    this.#child = child.once('exit', () => {
      process.off('exit', orphanGuard);
      this.#child = undefined;
    });
    await until('Litestream to open the database', () => this.query('select 1 from _litestream_seq'));
    await this.commit('');
  }

  async stop() {
    if (this.#child) {
      const exited = once(this.#child, 'exit');
      this.#child.kill('SIGKILL');
      await exited;
    }
    await rm(join(this.dir, '.app.db-litestream'), { recursive: true, force: true });
  }

  query(sql) {
    return queryNative(this.path, sql);
  }

  /** Commits, and gives a time at which the replica held that transaction and no later one of ours. */
  async commit(sql) {
    const version = ++this.#commits;
    await execNative(this.path, `${sql}; pragma user_version = ${version}`);
    await until('the commit to be replicated', async () => {
      const path = await this.restore();
      const [row] = await queryNative(path, 'pragma user_version');
      await rm(path);
      return row.user_version === version;
    });
    const time = Date.now();
    // File times come from a clock that can be some milliseconds behind.
    await sleep(30);
    return time;
  }

  /** `litestream restore`, which takes only a time that lies between two of a generation's files. */
  async restore(time) {
    const output = join(this.dir, `restored-${++this.#restores}.db`);
    const at = time === undefined ? [] : ['-timestamp', new Date(time).toISOString()];
    await run(
      litestreamBinary('0.3.13'),
      ['restore', '-config', this.config, '-o', output, ...at, this.path],
      {
        env: ENV,
      },
    );
    return output;
  }

  async restoredHash(time) {
    return sha256(await readFile(await this.restore(time)));
  }

  async close() {
    await this.stop();
    await rm(this.dir, { recursive: true, force: true });
  }
}

// Stands in for `litestream replicate` to a folder: a level-0 file for each sync, compaction into level 1,
// snapshots, and retention, so that the replica stays small however long the demo runs.
import { mkdir, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { encodeLtx, ltxKey } from './ltx-writer.mjs';

const MINUTE = 60_000;
const SNAPSHOT_LEVEL = 9;

const SCHEDULE = {
  compactEvery: MINUTE / 2,
  keepLevel0: MINUTE,
  snapshotEvery: 30 * MINUTE,
  keepSnapshots: 180 * MINUTE,
};

export class Replicator {
  #folder;
  #pageSize;
  #schedule;
  #txid = 0;
  #files = [];
  /** The whole database, and the part of it that changed since the last compaction. */
  #pages = new Map();
  #uncompacted = new Map();

  constructor(folder, pageSize, schedule = SCHEDULE) {
    this.#folder = folder;
    this.#pageSize = pageSize;
    this.#schedule = schedule;
  }

  /**
   * Replicates what `Primary.commit()` gave as the next transaction, dated `time`. For a back-dated one,
   * `now` saves writing a level-0 file that would have expired already.
   */
  async sync({ commit, pages }, time, now = time) {
    const state = { commit, time, maxTxid: ++this.#txid };
    for (const known of [this.#pages, this.#uncompacted]) {
      for (const [number, page] of pages) known.set(number, page);
      for (const number of known.keys()) if (number > commit) known.delete(number);
    }
    const isCompacting = this.#isDue(1, this.#schedule.compactEvery, time);
    if (!isCompacting || now - time <= this.#schedule.keepLevel0)
      await this.#write(0, { ...state, minTxid: this.#txid, pages });
    if (isCompacting) {
      await this.#write(1, {
        ...state,
        minTxid: (this.#newest(1)?.maxTxid ?? 0) + 1,
        pages: this.#uncompacted,
      });
      this.#uncompacted = new Map();
    }
    if (this.#isDue(SNAPSHOT_LEVEL, this.#schedule.snapshotEvery, time)) {
      await this.#write(SNAPSHOT_LEVEL, { ...state, minTxid: 1, pages: this.#pages });
    }
    await this.#expire(time);
  }

  #newest(level) {
    return this.#files.findLast((file) => file.level === level);
  }

  #isDue(level, interval, now) {
    return now - (this.#newest(level)?.time ?? Number.NEGATIVE_INFINITY) >= interval;
  }

  async #write(level, file) {
    const path = join(this.#folder, ltxKey(level, file.minTxid, file.maxTxid));
    await mkdir(dirname(path), { recursive: true });
    await writeFile(`${path}.tmp`, encodeLtx({ ...file, pageSize: this.#pageSize }));
    await rename(`${path}.tmp`, path);
    this.#files.push({ level, path, maxTxid: file.maxTxid, time: file.time });
  }

  async #expire(now) {
    const { keepLevel0, keepSnapshots } = this.#schedule;
    const oldestKept =
      this.#files.find((file) => file.level === SNAPSHOT_LEVEL && now - file.time <= keepSnapshots) ??
      this.#newest(SNAPSHOT_LEVEL);
    // Level 0 goes a whole compaction at a time, so that every file left still has a way to it.
    const compacted = this.#files.findLast((file) => file.level === 1 && now - file.time > keepLevel0);
    const isExpired = (file) =>
      file !== oldestKept &&
      file !== this.#newest(file.level) &&
      file.maxTxid <= ((file.level === 0 ? compacted : oldestKept)?.maxTxid ?? 0);
    const expired = this.#files.filter(isExpired);
    this.#files = this.#files.filter((file) => !expired.includes(file));
    await Promise.all(expired.map((file) => rm(file.path)));
  }
}

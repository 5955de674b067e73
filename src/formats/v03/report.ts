import { tmpdir } from 'node:os';
import type { BackupPoint, Fault, VerifyOptions, VerifyReport } from '../../backup/api.js';
import type { Backup } from '../../backup/backup.js';
import { bisect } from '../../backup/points.js';
import type { Integrity } from '../../backup/verify/integrity.js';
import { formatTime, LATEST, type Target } from '../../base/point.js';
import { viewOfRebuilt } from '../../replica/rebuilt.js';
import type { View } from '../../replica/view.js';
import type { Store } from '../../store/store.js';
import { Lister } from '../ltx/listing.js';
import { filesOf } from './catalogue.js';
import { findLegacy, type LegacyReplica } from './index.js';
import { pointTimes } from './plan.js';
import { rebuildingNotice } from './rebuilder.js';

/** The parts of `verify` that do not depend on the 0.3 format. */
export interface Checks {
  /** The whole of it, for LTX files. */
  ltx(): Promise<VerifyReport>;
  ltxStaleness(): Promise<Fault[]>;
  tooOld(time: number, file: string): Fault[];
  integrity(view: View, step?: string): Promise<Integrity>;
  assertions(view: View): Promise<Fault[]>;
}

const QUICK = "the snapshot's body and SQLite's integrity_check: this was a quick check";

/** `verify` where Litestream 0.3 has written: it checks the format that a restore of `target` would use. */
export async function verifyEitherFormat(
  backup: Backup,
  target: Target,
  options: VerifyOptions,
  checks: Checks,
): Promise<VerifyReport> {
  const { replica, signal } = backup;
  const legacy = await findLegacy(replica, target, { ...options, signal });
  try {
    const report = await (legacy
      ? new LegacyCheck(backup, legacy, options, checks).run(target)
      : checks.ltx());
    if (!options.all || (legacy && (await new Lister(replica.store).all(signal)).length === 0)) return report;
    const others = `the files of Litestream ${legacy ? '0.5' : '0.3'}: verify a time at which it was writing`;
    return { ...report, unchecked: [...report.unchecked, others] };
  } finally {
    await legacy?.close();
  }
}

class LegacyCheck {
  readonly #backup: Backup;
  readonly #legacy: LegacyReplica;
  readonly #options: VerifyOptions;
  readonly #checks: Checks;

  constructor(backup: Backup, legacy: LegacyReplica, options: VerifyOptions, checks: Checks) {
    this.#backup = backup;
    this.#legacy = legacy;
    this.#options = options;
    this.#checks = checks;
  }

  async run(target: Target): Promise<VerifyReport> {
    const { quick, all, checks = [] } = this.#options;
    const { url, replica } = this.#backup;
    const needsSql = !quick || checks.length > 0;
    if (needsSql) replica.log.notice(rebuildingNotice(url, 'the point to check', tmpdir()));
    const staleness = await this.#staleness(target);
    const verdict = await this.#legacy.verify({ quick, all, onProgress: this.#progress('checking files') });
    const { files, bytes, lastGood: reached } = verdict;
    const faults: Fault[] = verdict.faults.map(({ code, file, message }) => ({
      kind: code === 'REPLICA_GAP' ? 'gap' : 'file',
      file,
      message,
    }));
    faults.push(...staleness);

    const unchecked = quick ? [QUICK] : [];
    let lastGood = reached;
    const view = needsSql && reached !== undefined && (await this.#viewAt(reached, verdict.store));
    if (view) {
      const integrity = quick ? undefined : await this.#checks.integrity(view);
      // SQLite's complaints name the rebuilt file, which is not one of the replica's.
      faults.push(...(integrity?.faults ?? []).map((fault) => ({ ...fault, file: null })));
      faults.push(...(await this.#checks.assertions(view)));
      unchecked.push(...(integrity?.unchecked ?? []));
      if (integrity?.faults.length) lastGood = await this.#lastSound(reached);
    } else if (needsSql) {
      if (reached !== undefined)
        faults.push({ kind: 'file', file: null, message: 'the point cannot be rebuilt' });
      unchecked.push('the database: no intact files lead to any state of it');
      lastGood = undefined;
    }
    const isDamaged = faults.some(({ kind }) => kind !== 'stale');
    const status = isDamaged ? 'damaged' : faults.length > 0 ? 'stale' : 'sound';
    return {
      url,
      status,
      point: pointAt(reached),
      lastGood: pointAt(lastGood),
      faults,
      unchecked,
      files,
      bytes,
    };
  }

  /** Age is that of the whole replica, whichever point is checked. */
  async #staleness(target: Target): Promise<Fault[]> {
    if (this.#options.maxAge === undefined) return [];
    const { replica, signal } = this.#backup;
    const isNewest = target.kind === 'latest' || (await findLegacy(replica, LATEST, { signal }));
    if (!isNewest) return this.#checks.ltxStaleness();
    const newest = this.#legacy.generations.flatMap(filesOf).reduce((a, b) => (b.time >= a.time ? b : a));
    return this.#checks.tooOld(newest.time, newest.key);
  }

  /** Undefined if the point's files are damaged. */
  async #viewAt(time: number, rebuilt?: Store): Promise<View | undefined> {
    const { replica, signal } = this.#backup;
    const onProgress = this.#progress('rebuilding an earlier point');
    // Only one point is on the disk at a time.
    if (!rebuilt) await this.#legacy.close();
    const store = rebuilt ?? (await this.#legacy.verify({ onProgress }, { kind: 'time', time })).store;
    return store && viewOfRebuilt(store, replica.resources.frames, signal);
  }

  /** The newest sound point before `broken`, on the assumption that damage to a database stays. */
  async #lastSound(broken: number): Promise<number | undefined> {
    const times = pointTimes(this.#legacy.generations).filter((time) => time < broken);
    let sound: number | undefined;
    await bisect(times.length, async (position) => {
      const view = await this.#viewAt(times[position] as number);
      if (!view || (await this.#checks.integrity(view, 'finding the last good point')).faults.length > 0)
        return true;
      sound = times[position];
      return false;
    });
    return sound;
  }

  #progress(step: string) {
    return (done: number, total: number) => this.#options.onProgress?.({ step, unit: 'bytes', done, total });
  }
}

function pointAt(time: number | undefined): BackupPoint | null {
  return time === undefined ? null : { txid: null, time: formatTime(time) };
}

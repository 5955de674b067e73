// `restore --all-databases`
import { mkdir, readFile, realpath, rm, writeFile } from 'node:fs/promises';
import { dirname, join, sep } from 'node:path';
import { ignore } from '../base/async.js';
import { hasCode, invalid } from '../base/errors.js';
import { createLog } from '../base/log.js';
import { formatTime, LATEST, type Target } from '../base/point.js';
import type { Outcome } from '../directory/api.js';
import { Fleet, type FleetOptions, type Member } from '../directory/fleet.js';
import { chooseFormat, type Listing } from '../formats/format.js';
import { locally } from '../formats/local-file.js';
import { Backup } from '../platform/node/backup.js';
import { readPoint, type Source } from '../platform/node/open-replica.js';
import type { RestoreOptions, RestorePlan, RestoreResult } from './api.js';
import { existing, OutputFile, outputPath, SIDE_FILES } from './output-file.js';
import { existsAlready, planOf, write } from './restore.js';

const RESTORES_AT_ONCE = 8;
/** In the output folder for as long as the restore is unfinished. */
const NOTE = '.litetap-restore';

type Options = RestoreOptions & FleetOptions;

interface Note {
  /** What was asked for. Null if the folder had databases before, as then not all that are there are ours. */
  readonly request: string | null;
  readonly moment: number;
}

/** A database that had no backup yet at the moment. */
export interface TooYoung {
  readonly restored: false;
  readonly begins: string;
}

/** Restores each database at one moment. Run again after a failure, it keeps that moment and does what is left. */
export function restoreAll(
  source: Source,
  output: string,
  options: Options,
): AsyncGenerator<Outcome<RestoreResult | TooYoung>, void> {
  const { force, ifNotExists } = options;
  return Fleet.stream(source, options, async function* (fleet) {
    const folder = await locally(output, async () => {
      await mkdir(outputPath(output), { recursive: true });
      return realpath(output);
    });
    const notePath = join(folder, NOTE);
    const paths = new Set([...fleet.paths.values()].map((path) => join(folder, path)));
    const left: Note | undefined = await readFile(notePath, 'utf8').then(JSON.parse).catch(ignore);
    const request = force || ifNotExists ? null : `${fleet.store.url} at ${options.at ?? 'latest'}`;
    const isResumed = request !== null && left?.request === request;
    const moment = isResumed ? left.moment : await momentOf(options);
    if (isResumed) createLog(options.logger).notice(`carrying on with the restore at ${formatTime(moment)}`);
    else if (request !== null) for (const path of paths) if (await existing(path)) throw existsAlready(path);
    if (left) await OutputFile.removeDrafts(paths);
    if (!isResumed)
      await locally(notePath, () =>
        writeFile(notePath, JSON.stringify({ request, moment }), { flush: true }),
      );

    const restoreOne = async (member: Member<Options>): Promise<RestoreResult | TooYoung> => {
      const path = join(folder, member.path);
      const owner = SIDE_FILES.map((suffix) => path.endsWith(suffix) && path.slice(0, -suffix.length));
      if (path === notePath || owner.some((database) => database && paths.has(database)))
        throw invalid(`the name ${path} is needed for another file; restore this database by itself`);
      await assertInside(folder, path);
      if (!force && (await existing(path))) return { restored: false, path };
      return at(moment, member, (backup, choose) => write(backup, choose, path, member.options));
    };
    let isWhole = true;
    for await (const outcome of fleet.each(restoreOne, {
      step: 'restoring',
      concurrency: RESTORES_AT_ONCE,
    })) {
      isWhole &&= outcome.ok;
      yield outcome;
    }
    if (isWhole) await rm(notePath, { force: true });
  });
}

export function planRestoreAll(
  source: Source,
  options: Options,
): AsyncGenerator<Outcome<RestorePlan | TooYoung>, void> {
  return Fleet.stream(source, options, async function* (fleet) {
    const moment = await momentOf(options);
    yield* fleet.each((member) => at(moment, member, planOf), {
      step: 'planning',
      concurrency: RESTORES_AT_ONCE,
    });
  });
}

async function momentOf(options: Options): Promise<number> {
  const target = await readPoint(options.at ?? 'latest', options);
  if (target.kind === 'txid') throw invalid('each database counts its own TXIDs, so give a time');
  return target.kind === 'time' ? target.time : Date.now();
}

/** Runs `work` on one database, with a way to find its target for `moment`. */
function at<T>(
  moment: number,
  { store, options, runtime }: Member<Options>,
  work: (backup: Backup, choose: (listings: Listing[]) => Promise<Target>) => Promise<T>,
): Promise<T | TooYoung> {
  const choose = async (listings: Listing[]): Promise<Target> => {
    if ((options.at ?? 'latest') === 'latest') {
      // Only what has been written since the start is left out. A date ahead of now is just the primary's clock.
      const { time } = (await (await chooseFormat(listings, LATEST)).plan(LATEST)).state;
      if (time <= moment || time > Date.now()) return LATEST;
    }
    return { kind: 'time', time: moment };
  };
  const run = (backup: Backup) =>
    work(backup, choose).catch(async (error: unknown): Promise<TooYoung> => {
      const [only, other] = hasCode(error, 'POINT_UNAVAILABLE') ? await backup.listings() : [];
      const first = other ? undefined : (await only?.describe({ newest: false, files: false }))?.earliest;
      // With a later first TXID, retention has taken the moment away, which is a failure.
      if (first?.txid !== 1n) throw error;
      return { restored: false, begins: formatTime(first.time) };
    });
  return Backup.run(store, options, run, { runtime });
}

/** Names cannot lead out of `folder`, but links in it could. */
async function assertInside(folder: string, path: string): Promise<void> {
  const real = await realpath(path).catch(ignore);
  if (real === undefined) return assertInside(folder, dirname(path));
  if (!join(real, sep).startsWith(join(folder, sep)))
    throw invalid(`${path} is a link that leads out of ${folder}`);
}

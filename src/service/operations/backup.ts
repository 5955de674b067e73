// What the backup holds, and whether it is alive and sound.

import { untilAborted } from '../../base/async.js';
import { LitetapError } from '../../base/errors.js';
import { Memo } from '../../base/memo.js';
import { LATEST } from '../../base/point.js';
import type { OpenReplica } from '../../client/open-replica.js';
import type { Timeline } from '../../replica/timeline.js';
import { assertPast, seesDatabase } from '../../sql/access/role.js';
import { info as infoOf } from '../info.js';
import type { ReplicaInfo, TableCost } from '../info-api.js';
import type { Call } from './call.js';
import { failureOf } from './failure.js';
import { FileTimes, LISTING_LASTS_MS } from './file-times.js';
import type { BackupInfo, DatabaseStatus, Fleet, Position, Progress, VerifyReport } from './replies.js';
import { isLimited } from './roles.js';
import type { Service } from './service.js';
import { isTooOld } from './survey.js';

/** Probes are impatient, and a poll that hangs shows in the lag. */
const CATCH_UP_MS = 800;

const contents = new WeakMap<OpenReplica, { times: FileTimes; info: Memo<ReplicaInfo> }>();
const verifying = new WeakSet<Service>();

/** Callers share what was read of a database's files, for as long as it is open. */
async function contentsOf(call: Call) {
  const open = await call.openUnchecked();
  const known = contents.get(open) ?? {
    times: new FileTimes(open.replica),
    info: new Memo(LISTING_LASTS_MS, () => infoOf(open, {})),
  };
  contents.set(open, known);
  return known;
}

/** The names in a directory that the role may see. Null for one database. */
export async function databases({ service: { catalog }, role }: Call): Promise<string[] | null> {
  return catalog.isDirectory ? (await catalog.names()).filter((name) => seesDatabase(role, name)) : null;
}

export async function fleet(call: Call): Promise<Fleet> {
  return { databases: await call.service.survey.entries((await databases(call)) ?? [], call.signal) };
}

/** At most `limit` of the points that can be read, evenly spread, oldest first. */
export async function points(call: Call, limit: number): Promise<Position[]> {
  await call.openUnchecked();
  assertPast(call.role);
  return untilAborted((await contentsOf(call)).times.points(limit, call.signal), call.signal);
}

/** How long a point lasts: Litestream keeps a file of level 0 for minutes. */
export async function levelOf(call: Call, txid: bigint): Promise<number | null> {
  const { times } = await contentsOf(call);
  assertPast(call.role);
  return untilAborted(times.levelOf(txid), call.signal);
}

/** What each table and index adds to the backup, most first. */
export async function tableCosts(call: Call, since: string | undefined): Promise<TableCost[]> {
  const [open, { signal }] = [await call.open(), call];
  const options = { byTable: true, since: await call.point(since), signal };
  return (await call.job(() => infoOf(open, options))).tables ?? [];
}

export async function info(call: Call): Promise<BackupInfo> {
  const { info, times } = await contentsOf(call);
  const [facts, chart] = await untilAborted(Promise.all([info.get(), times.chart(call.signal)]), call.signal);
  return { ...facts, chart };
}

/** Of `timeline`, or else of the present. The age is the backup's, even for a timeline in the past. */
export async function status(call: Call, timeline?: Timeline): Promise<DatabaseStatus> {
  const open = await call.openUnchecked();
  const db = await call.handle(timeline ?? (await call.timelineAt(LATEST)));
  await untilAborted(db.health(), AbortSignal.timeout(CATCH_UP_MS)).catch(() => undefined);
  // Those four are of all the databases together.
  const { cacheBytes, cacheSize, workers, queuedQueries, ...stats } = db.stats();
  const age = Date.now() - (open.replica.head?.time ?? Date.parse(stats.dataTime));
  const { maxAge, timeZone } = call.limits;
  return {
    url: db.url,
    ...stats,
    ...(!isLimited(call.role) && { cacheBytes, cacheSize, workers, queuedQueries }),
    lastError: stats.lastError ? failureOf(stats.lastError) : null,
    age: age / 1000,
    maxAge: maxAge === undefined ? null : maxAge / 1000,
    tooOld: isTooOld(age, call.limits),
    timeZone,
  };
}

/** A quick check, or with `full` one of every file and of the database. One runs at a time. */
export async function verify(
  call: Call,
  { full, onProgress }: { readonly full: boolean; onProgress(progress: Progress): void },
): Promise<VerifyReport> {
  const { service, signal, limits } = call;
  const [open, { verify }] = await Promise.all([call.open(), import('../../verify/verify.js')]);
  if (verifying.has(service))
    throw new LitetapError(
      'BUSY',
      'too busy: a verify is running already, and the server runs one at a time',
    );
  verifying.add(service);
  try {
    onProgress({ step: 'listing', unit: 'bytes', done: 0, total: undefined });
    return await verify(open, { quick: !full, all: full, maxAge: limits.maxAge, onProgress, signal });
  } finally {
    verifying.delete(service);
  }
}

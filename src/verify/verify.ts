import { tmpdir } from 'node:os';
import { LATEST } from '../base/point.js';
import type { Runtime } from '../client/runtime.js';
import { chooseFormat } from '../formats/format.js';
import { Backup, type BackupSource, pointOf } from '../platform/node/backup.js';
import { relisting } from '../replica/relisting.js';
import type { Fault, LiveComparison, VerifyOptions, VerifyReport } from './api.js';
import { failedChecks } from './checks.js';
import { sendHeartbeat } from './heartbeat.js';
import { fullInspector, type Inspector, quickInspector } from './inspector.js';
import { isBroken, traceDamage } from './last-good.js';
import { type Request, readRequest } from './options.js';
import { ScratchFile } from './scratch-file.js';
import { staleness } from './staleness.js';

const MOST_RELISTINGS = 6;

export async function verify(source: BackupSource, options: VerifyOptions): Promise<VerifyReport> {
  const request = await readRequest(options);
  const report = await verifyDatabase(source, options, request);
  if (!request.heartbeat || report.status !== 'sound') return report;
  return { ...report, heartbeat: await sendHeartbeat(request.heartbeat, options) };
}

export async function verifyDatabase(
  source: BackupSource,
  options: VerifyOptions,
  request: Request,
  runtime?: Runtime,
): Promise<VerifyReport> {
  const { quick, against, tempDir = tmpdir() } = options;
  if (against !== undefined) await (await import('./database/index.js')).assertLiveFile(against);
  const copy = quick || request.part ? undefined : await ScratchFile.create(tempDir);
  const work = async (backup: Backup) => {
    const inspect = request.part
      ? (await import('./partial.js')).partialInspector(backup, request.part)
      : copy
        ? fullInspector(backup, copy)
        : quickInspector(backup);
    const verification = { backup, options, request, inspect, copy };
    return relisting((_, isLast) => examine(verification, !isLast), MOST_RELISTINGS);
  };
  try {
    // A disk cache would answer in the store's place, and it is the store that is in question.
    return await Backup.run(source, { ...options, cacheDir: undefined }, work, { runtime });
  } finally {
    await copy?.close();
  }
}

interface Verification {
  readonly backup: Backup;
  readonly options: VerifyOptions;
  readonly request: Request;
  readonly inspect: Inspector;
  readonly copy: ScratchFile | undefined;
}

async function examine({ backup, options, request, inspect, copy }: Verification, confirm: boolean) {
  const { all = false, maxAge, against } = options;
  const { checks, attach } = request;
  const listings = await backup.listings();
  // Age is judged as of the listing, and is the whole replica's, whichever point is checked.
  const listedAt = Date.now();
  const change = maxAge !== undefined && (await (await chooseFormat(listings, LATEST)).lastChange());
  const listing = await chooseFormat(listings, request.target);
  const inspection = await inspect(listing, request.target, { all, confirm });
  const { state, size, findings, coverage, files, bytes } = inspection;

  const faults: Fault[] = [...inspection.faults, ...(change ? staleness(change, listedAt, maxAge) : [])];
  const unchecked = [...inspection.unchecked, ...(findings?.unchecked ?? [])];
  if (!state) unchecked.push('the database: no intact files lead to any state of it');
  for (const other of all ? listings.filter((each) => each !== listing) : [])
    unchecked.push(`the files of Litestream ${other.format}: verify a time at which it was writing`);
  const view = checks.length > 0 ? await inspection.view?.() : undefined;
  const failed = view ? await failedChecks(backup.sql(view), checks, attach) : [];

  let lastGood = state;
  let comparison: LiveComparison | undefined;
  if (state && isBroken(inspection)) {
    const traced = await traceDamage(inspect, listing, { ...inspection, state });
    lastGood = traced.lastGood;
    faults.push(...traced.faults);
  } else if (against !== undefined && copy && state && size) {
    const start = { listing, state, size, mayAdvance: request.target.kind === 'latest' };
    const compared = await (await import('./against.js')).compareAgainst(backup, copy, against, start);
    comparison = compared.comparison;
    faults.push(...compared.faults.filter((fault) => !faults.some((known) => isSame(known, fault))));
  }
  if (against !== undefined && !comparison)
    unchecked.push(`the comparison with ${against}: the backup is damaged`);
  faults.push(...failed);

  return {
    url: backup.url,
    status: statusOf(faults),
    point: state ? pointOf(state) : null,
    lastGood: lastGood ? pointOf(lastGood) : null,
    faults,
    unchecked,
    files,
    bytes,
    ...(coverage && { coverage }),
    ...(comparison && { against: comparison }),
  } satisfies VerifyReport;
}

function isSame(a: Fault, b: Fault): boolean {
  return a.kind === b.kind && a.file === b.file && a.message === b.message;
}

function statusOf(faults: readonly Fault[]): VerifyReport['status'] {
  if (faults.some(({ kind }) => kind !== 'stale' && kind !== 'differs')) return 'damaged';
  if (faults.some(({ kind }) => kind === 'differs')) return 'differs';
  return faults.length > 0 ? 'stale' : 'sound';
}

// Looks for damage in a replica's LTX files.

import { ignoring, LitetapError } from '../../../base/errors.js';
import type { Target } from '../../../base/point.js';
import type { CheckedFiles, CheckedPart, CheckOptions, FileFault } from '../../format.js';
import { DAMAGE } from '../errors.js';
import type { Header } from '../header.js';
import { identity, type ListedFile } from '../listing.js';
import { plan } from '../plan.js';
import { describeGap, gapsOf, newestSnapshot, stepsOf } from '../steps.js';
import { Assembly } from './assembly.js';
import type { FileScans } from './file-scans.js';
import { checkPart, isNewAfter } from './part.js';
import type { Planner } from './planner.js';

interface Parts {
  readonly planner: Planner;
  readonly scans: FileScans;
  relist(): Promise<readonly ListedFile[]>;
}

export async function checkFiles(
  { planner, scans, relist }: Parts,
  listing: readonly ListedFile[],
  target: Target,
  { quick, all, confirm, output, onFinal, part, onBytes }: CheckOptions,
): Promise<CheckedFiles> {
  const options = { skims: () => quick, onBytes };
  const eligible = await filesWithin(planner, listing, target);
  const isNew = part ? await isNewAfter(planner, listing, part) : () => true;
  const extent = { upTo: plan(eligible).reach, all, quick: quick || !!part };
  const found = await planner.conflicts(scans.intact(listing), extent);
  // A flipped bit makes a file disagree with others too, so the checksums have the first word.
  const named = found.flatMap(({ files }) => files);
  await scans.others(named, { skims: () => false, onBytes });
  const conflicts = found.filter(({ files }) => scans.intact(files).length === files.length);
  const unsound = new Set(conflicts.flatMap((conflict) => conflict.unsound));
  const usable = eligible.filter((file) => !unsound.has(file));
  const planned = restorePlan(usable);
  const isBystander = (file: ListedFile) => !all && named.includes(file) && !planned.includes(file);
  let header: Header | undefined;
  let read: CheckedPart | undefined;
  while (!header) {
    const needed = restorePlan(scans.intact(usable));
    if (needed.length === 0) break;
    if (part) {
      const found = await checkPart(scans, needed, { eligible, isNew, part, onBytes });
      [header, read] = [found?.header, found?.part];
    } else header = await scans.assemble(needed, { ...options, output, onFinal });
  }
  const txid = header?.maxTxid ?? 0n;
  // Files beyond the damage would be needed too, were it mended.
  await scans.others(all ? listing.filter(isNew) : eligible.filter((file) => file.minTxid > txid), options);

  const gaps = gapsOf(listing).filter((gap) => all || eligible.includes(gap.next));
  const faults: FileFault[] = [
    ...gaps.map((gap) => ({
      kind: 'gap' as const,
      file: gap.next.key,
      message: `${describeGap(gap)}, which must come before this file`,
    })),
    ...scans.faultsIn(listing.filter((file) => !isBystander(file))),
    ...conflicts.map(({ files, message }) => ({
      kind: 'file' as const,
      file: files[0]?.key ?? null,
      message,
    })),
  ];
  if (faults.length > 0 && confirm && summary(scans, await relist()) !== summary(scans, listing))
    throw new LitetapError('FILE_CHANGED', 'the replica keeps changing while it is checked');

  const file = stepsOf(scans.intact(usable)).find((step) => step.maxTxid === txid)?.key;
  const assembly = output?.record;
  return {
    state: header && { txid, time: header.time, file },
    size: header && { pageSize: header.pageSize, pageCount: header.commit },
    part: read,
    faults,
    unchecked: quick ? ["checksums and SQLite's integrity_check: this was a quick check"] : [],
    ...scans.totals,
    fileOf: assembly instanceof Assembly ? (page) => assembly.fileOf(page) : undefined,
  };
}

/** The files that are not later than `target`. */
async function filesWithin(
  planner: Planner,
  listing: readonly ListedFile[],
  target: Target,
): Promise<readonly ListedFile[]> {
  if (target.kind === 'latest') return listing;
  // A point that the replica does not have is the caller's mistake. Damage is for the report.
  const choose = async () =>
    (await planner.filesAt(listing, target).catch(ignoring('REPLICA_GAP', ...DAMAGE))) ?? [];
  if (target.kind === 'txid') {
    if (plan(listing, 0n, target.txid).reach !== target.txid) await choose();
    return listing.filter((file) => file.maxTxid <= target.txid);
  }
  const chosen = await choose();
  if (target.kind === 'earliest') return chosen.length > 0 ? chosen : listing;
  const early = new Set([...chosen, ...(await planner.filesUpTo(listing, target.time))].map(identity));
  const last = chosen.at(-1)?.maxTxid;
  return listing.filter((file) => early.has(identity(file)) && file.maxTxid <= (last ?? file.maxTxid));
}

/** The files that `litestream restore` takes: it starts from the newest snapshot, even where fewer would do. */
function restorePlan(listing: readonly ListedFile[]): ListedFile[] {
  const snapshot = newestSnapshot(listing);
  return [...(snapshot ? [snapshot] : []), ...plan(listing, snapshot?.maxTxid).files];
}

function summary(scans: FileScans, listing: readonly ListedFile[]): string {
  const intact = new Set(scans.intact(listing));
  const damaged = listing.filter((file) => !intact.has(file)).map(identity);
  return [...gapsOf(listing).map(describeGap), ...damaged].join();
}

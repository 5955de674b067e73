// The formats that Node reads. Each is loaded when it is first needed, which keeps `open()` quick.
import type { Target } from '../../base/point.js';
import type { FormatContext, ReplicaFormat } from '../../formats/format.js';
import { type ListedFile, Lister } from '../../formats/ltx/listing.js';
import { plan } from '../../formats/ltx/plan.js';
import type { Planner } from '../../formats/ltx/scan/planner.js';
import type { FileOpener } from '../../replica/files/file-opener.js';
import type { LtxFile } from '../../replica/files/ltx-file.js';
import { openPlan } from '../../replica/files/open-plan.js';
import { filesAtTime, filesAtTxid, filesUpTo } from '../../replica/follow/time-travel.js';
import type { ReplicaOptions } from '../../replica/options.js';
import type { Replica } from '../../replica/replica.js';

/** The formats other than LTX. A new one is added here. */
export function otherFormats(context: FormatContext, options: ReplicaOptions): ReplicaFormat[] {
  return [
    lazyFormat(
      () => new Lister(context.store).hasGenerations(context.signal),
      async () => new (await import('../../formats/v03/format.js')).V03Format(context, options),
    ),
  ];
}

/** Every format, for the backup commands. LTX is first, so it wins a tie. */
export function allFormats(
  { store, log, closed, opener }: Replica,
  options: ReplicaOptions,
): ReplicaFormat[] {
  const context = { store, log, signal: closed };
  const planner: Planner = {
    header: (file) => opener.header(file),
    filesAt: async (listing, target) => (await filesAt(opener, listing, target)).map((file) => file.object),
    filesUpTo: (listing, time) => filesUpTo(opener, listing, time),
  };
  const ltx = lazyFormat(
    async () => true,
    async () => new (await import('../../formats/ltx/scan/format.js')).LtxFormat(context, planner),
  );
  return [ltx, ...otherFormats(context, options)];
}

/** The LTX files that make up `target`, opened. */
export async function filesAt(
  opener: FileOpener,
  listing: readonly ListedFile[],
  target: Target,
): Promise<LtxFile[]> {
  if (target.kind === 'txid') return filesAtTxid(opener, listing, target.txid);
  if (target.kind === 'time') return filesAtTime(opener, listing, target.time);
  const { files, problem } = await openPlan(opener, listing, plan);
  if (problem) throw problem;
  return files;
}

function lazyFormat(isPresent: () => Promise<boolean>, load: () => Promise<ReplicaFormat>): ReplicaFormat {
  let loaded: Promise<ReplicaFormat> | undefined;
  return {
    async list() {
      if (!loaded && !(await isPresent())) return undefined;
      loaded ??= load();
      return (await loaded).list();
    },
    async close() {
      await (await loaded?.catch(() => undefined))?.close();
    },
  };
}

// The formats that Node reads. Each is loaded when it is first needed, which keeps `open()` quick.
import type { FormatContext, ReplicaFormat } from '../../formats/format.js';
import { Lister } from '../../formats/ltx/listing.js';
import type { Planner } from '../../formats/ltx/scan/planner.js';
import { findConflicts } from '../../replica/conflicts/find-conflicts.js';
import type { ReplicaOptions } from '../../replica/options.js';
import type { Replica } from '../../replica/replica.js';
import { filesUpTo } from '../../replica/time-travel.js';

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
export function allFormats(replica: Replica, options: ReplicaOptions, signal: AbortSignal): ReplicaFormat[] {
  const { store, log, opener } = replica;
  const context = { store, log, signal };
  const planner: Planner = {
    header: (file) => opener.header(file),
    filesAt: async (listing, target) => (await replica.filesAt(listing, target)).map((file) => file.object),
    filesUpTo: (listing, time) => filesUpTo(opener, listing, time),
    conflicts: (listing, extent) => findConflicts(opener, listing, extent),
  };
  const ltx = lazyFormat(
    async () => true,
    async () => new (await import('../../formats/ltx/scan/format.js')).LtxFormat(context, planner),
  );
  return [ltx, ...otherFormats(context, options)];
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

import type { LitetapError } from '../../base/errors.js';
import type { ListedFile } from '../../formats/ltx/listing.js';
import { gapError, type Plan } from '../../formats/ltx/plan.js';
import type { Damage, FileOpener } from './file-opener.js';
import type { LtxFile } from './ltx-file.js';

export interface OpenedPlan {
  readonly files: LtxFile[];
  readonly reach: bigint;
  /** What keeps the plan from going further than `reach`, if anything does. */
  readonly problem: LitetapError | undefined;
}

/** Plans and opens the files, planning around any that turn out to be damaged. */
export async function openPlan(
  opener: FileOpener,
  listing: readonly ListedFile[],
  planner: (files: readonly ListedFile[]) => Plan<ListedFile>,
): Promise<OpenedPlan> {
  const damage = new Map<ListedFile, Damage>();
  // Held so that a second round finds them still open.
  const held: LtxFile[][] = [];
  for (;;) {
    const { files, reach, beyond } = planner(listing.filter((file) => !damage.has(file)));
    const { opened, damaged } = await opener.openAll(files);
    held.push(opened);
    for (const found of damaged) damage.set(found.file, found);
    if (damaged.length > 0) continue;

    const inTheWay = [...damage.values()].find(
      ({ file }) => file.minTxid <= reach + 1n && file.maxTxid > reach,
    );
    return { files: opened, reach, problem: inTheWay?.error ?? (beyond && gapError(reach, beyond)) };
  }
}

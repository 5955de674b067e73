import { bisect } from '../base/bisect.js';
import type { Listing, State } from '../formats/format.js';
import type { Fault } from './api.js';
import type { Inspection, Inspector } from './inspector.js';

export function isBroken({ state, findings, isUnreadable }: Inspection): boolean {
  return !state || Boolean(isUnreadable) || Boolean(findings?.faults.length);
}

/**
 * The newest sound state before `broken`, on the assumption that damage to a database stays, and the faults of
 * `broken` with the file that brought each.
 */
export async function traceDamage(
  inspect: Inspector,
  listing: Listing,
  broken: Inspection & { readonly state: State },
): Promise<{ lastGood: State | undefined; faults: Fault[] }> {
  // Asked now, as the search overwrites the copy.
  const found = (broken.findings?.faults ?? []).map(({ message, page }) => ({
    message,
    holder: page === null ? undefined : broken.fileOf?.(page),
  }));
  const points = listing.pointsBefore(broken.state);
  let lastGood: State | undefined;
  let firstBad: Inspection = broken;
  await bisect(points.length, async (position) => {
    const extent = { all: false, confirm: false, step: 'finding the last good point' };
    const inspection = await inspect(listing, points[position] as (typeof points)[number], extent);
    if (isBroken(inspection)) firstBad = inspection;
    else lastGood = inspection.state;
    return isBroken(inspection);
  });

  const early = new Set(firstBad.findings?.faults.map(({ message }) => message));
  const faults = found.map(({ message, holder }): Fault => {
    // A page can be wrong because of what another file did, and a later file can rewrite a page that was wrong already.
    const cameLater = holder && holder.maxTxid > (firstBad.state?.txid ?? 0n);
    const file = early.has(message) ? firstBad.state?.file : cameLater ? holder.key : undefined;
    return { kind: 'database', file: file ?? null, message };
  });
  return { lastGood, faults };
}

// Reads what the replica holds after a script's two states, up to its head.
import { hasCode, messageOf } from '../../base/errors.js';
import { LATEST, positionOf } from '../../base/point.js';
import { Lister } from '../../formats/ltx/listing.js';
import type { Merged } from '../../history/api.js';
import { Comparison } from '../../history/compare/comparison.js';
import { DiffSnapshot } from '../../history/compare/snapshot.js';
import { addMerged, mergedField, mergedWarning } from '../../history/merged.js';
import { Span } from '../../history/span.js';
import { Walk } from '../../history/walk.js';
import { View } from '../../replica/view.js';
import type { TrackedTable } from './tracked-table.js';

export interface LaterHistory {
  /** The last state that was read. */
  readonly head: DiffSnapshot;
  /** What could not be seen. */
  readonly warnings: string[];
}

/** Whether it goes back in time. Two histories do not count their TXIDs together. */
export function isUndo({ snapshots: { old, new: next } }: Comparison): boolean {
  const isOneHistory = isEarlierHistory(old) === isEarlierHistory(next);
  return isOneHistory ? old.view.txid > next.view.txid : isEarlierHistory(next);
}

export function describeState({ view }: DiffSnapshot): string {
  const { txid, time } = positionOf(view);
  return `txid:${txid} (${time})`;
}

/** Shows each step to `tables`. What cannot be read is left to the script's own checks, with a warning. */
export async function followLater(
  comparison: Comparison,
  tables: readonly TrackedTable[],
): Promise<LaterHistory> {
  const start = comparison.snapshots[isUndo(comparison) ? 'old' : 'new'];
  const { replica, signal } = start;
  const names = tables.map(({ name }) => name);
  const warnings: string[] = [];
  // A comparison has its old snapshot read through its new one, so the steps have snapshots of their own.
  let head = await DiffSnapshot.of(replica, start.view, start);
  let merged: Merged | undefined;
  const stepTo = async (view: View, from = head) => {
    const next = await from.advance(view);
    const step = await Comparison.of({ old: from, new: next }, { tables: names });
    for (const table of tables) await table.follow(step);
    head = next;
  };

  try {
    const listing = await new Lister(replica.store).all(signal);
    if (isEarlierHistory(start)) {
      warnings.push('the replica has restarted since, so only the net effect of what came later can be seen');
      await stepTo(new View(await replica.filesAt(listing, LATEST), { restarts: replica.restarts }));
      return { head, warnings };
    }
    const log = { ...replica.log, notice: (message: string) => void warnings.push(message) };
    const since = { kind: 'txid', txid: start.view.txid + 1n } as const;
    const steps = new Walk(await Span.of(replica, { since, listing, signal, log })).map(async (step) => {
      const isNext = step.previous && step.previous.txid === head.view.txid;
      await stepTo(step.view, isNext ? await head.advance(step.previous) : head);
      return mergedField(step).merged;
    });
    for await (const step of steps) merged = addMerged(merged, step);
  } catch (error) {
    if (
      !hasCode(
        error,
        'REPLICA_GAP',
        'REPLICA_CORRUPT',
        'DATABASE_CORRUPT',
        'POINT_UNAVAILABLE',
        'SNAPSHOT_EXPIRED',
      )
    )
      throw error;
    warnings.push(`what came after ${describeState(head)} cannot be seen: ${messageOf(error)}`);
  }
  return {
    head,
    warnings: merged ? [...warnings, `of what came later, ${mergedWarning(merged)}`] : warnings,
  };
}

function isEarlierHistory({ replica, view }: DiffSnapshot): boolean {
  return view.history.restarts !== replica.restarts || replica.histories.areEarlier(view.layout.files);
}

// Reads what the replica holds after a script's two states, up to its head.
import { type ErrorCode, hasCode, messageOf } from '../../base/errors.js';
import { LATEST, positionOf } from '../../base/point.js';
import { Lister } from '../../formats/ltx/listing.js';
import type { Merged } from '../../history/api.js';
import { Comparison } from '../../history/compare/comparison.js';
import type { Both } from '../../history/compare/pairing.js';
import { DiffSnapshot } from '../../history/compare/snapshot.js';
import { addMerged, mergedField, mergedWarning } from '../../history/merged.js';
import { Span } from '../../history/span.js';
import { Walk } from '../../history/walk.js';
import { View } from '../../replica/view.js';
import type { Lines, Steps } from '../steps.js';
import { proveStart } from './start-proof.js';
import type { TrackedTable } from './tracked-table.js';

/** A damaged backup must not keep anyone from an undo. The script's own checks then cover what could not be read. */
const UNREADABLE: ErrorCode[] = ['REPLICA_GAP', 'REPLICA_CORRUPT', 'DATABASE_CORRUPT', 'POINT_UNAVAILABLE'];

/** Whether it goes back in time. Two histories do not count their TXIDs together. */
export function isUndo({ old, new: next }: Both<DiffSnapshot>): boolean {
  const isOneHistory = isEarlierHistory(old) === isEarlierHistory(next);
  return isOneHistory ? old.view.txid > next.view.txid : isEarlierHistory(next);
}

export function describeState({ view }: DiffSnapshot): string {
  const { txid, time } = positionOf(view);
  return `txid:${txid} (${time})`;
}

/** Shows each later step to `tables`, and says what it found and what it could not see. */
export async function* readLater(steps: Steps, states: Both<DiffSnapshot>, tables: TrackedTable[]): Lines {
  if (tables.length === 0) return;
  const warnings: string[] = [];
  const head = await follow(isUndo(states) ? states.old : states.new, tables, warnings);
  yield `-- The backup was read up to ${describeState(head)} for what came later.`;
  for (const warning of new Set([...warnings, ...tables.flatMap((each) => each.warning ?? [])]))
    yield steps.warning(warning);
  const names = tables.filter((each) => each.hasFindings).map((each) => each.name);
  if (names.length > 0) yield await proveStart(steps, { old: states.old, new: head }, names, isUndo(states));
}

/** Gives the last state that was read. */
async function follow(
  start: DiffSnapshot,
  tables: TrackedTable[],
  warnings: string[],
): Promise<DiffSnapshot> {
  const { replica, signal } = start;
  // A comparison has its old snapshot read through its new one, so the steps have snapshots of their own.
  let head = await DiffSnapshot.of(replica, start.view, start);
  const stepTo = async (view: View, previous?: View) => {
    const old = previous?.txid === head.view.txid ? await head.advance(previous) : head;
    const next = await old.advance(view);
    const step = await Comparison.of({ old, new: next }, { tables: tables.map(({ name }) => name) });
    for (const table of tables) await table.follow(step);
    head = next;
  };
  let merged: Merged | undefined;
  try {
    const listing = await new Lister(replica.store).all(signal);
    if (isEarlierHistory(start)) {
      warnings.push('the replica has restarted since, so only the net effect of what came later can be seen');
      await stepTo(new View(await replica.filesAt(listing, LATEST), { restarts: replica.restarts }));
      return head;
    }
    const log = { ...replica.log, notice: (message: string) => void warnings.push(message) };
    const since = { kind: 'txid', txid: start.view.txid + 1n } as const;
    const walk = new Walk(await Span.of(replica, { since, listing, signal, log }));
    const slots = await Promise.all(tables.map(({ start }) => start.snapshot.slots(start.table.root)));
    const watched = new Set([1, ...slots.flatMap(({ pages }) => pages)]);
    const taken = walk.map(async (step) => {
      walk.watch(watched, step.previous);
      await stepTo(step.view, step.previous);
      return step;
    });
    for await (const step of taken) merged = addMerged(merged, mergedField(step).merged);
  } catch (error) {
    if (!hasCode(error, ...UNREADABLE)) throw error;
    warnings.push(`what came after ${describeState(head)} cannot be seen: ${messageOf(error)}`);
  }
  if (merged) warnings.push(`of what came later, ${mergedWarning(merged)}`);
  return head;
}

function isEarlierHistory({ replica, view }: DiffSnapshot): boolean {
  return view.history.restarts !== replica.restarts || replica.histories.areEarlier(view.layout.files);
}

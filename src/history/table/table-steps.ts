// The steps at which a table's rows changed.
import { sameBytes } from '../../sqlite/stored-values.js';
import { Comparison, type TableDiff } from '../compare/comparison.js';
import { type FoundRows, lookUp } from '../compare/look-up.js';
import { packedAt } from '../compare/packed.js';
import { type Located, readRows } from '../compare/rows.js';
import { DiffSnapshot } from '../compare/snapshot.js';
import type { Step } from '../merged.js';
import type { Span } from '../span.js';
import { differIn, type StateStep, Walk } from '../walk.js';
import { type Constraint, keyRanges } from './key-ranges.js';
import { FIRST_PAGE, type Lineage, tableNamed } from './lineage.js';

/** Rows on up to this much of pages are held, and read again only where one of those pages is written. */
const MOST_HELD_BYTES = 512 * 1024;
/** Which pages a larger table has only guides prefetching, and is costly to list. */
const STEPS_PER_WATCH = 64;
const NO_ROWS: FoundRows = { rows: [], pages: new Set() };

export interface TableStep extends Step {
  /** At the earliest point, which has no `before`, every row is new. */
  readonly diff: TableDiff;
}

export interface TableStepsOptions {
  /** The rows that are wanted meet all of the constraints in one of these lists. Others may come too. */
  readonly wanted: readonly (readonly Constraint[])[];
  /** Leaves out the rows at the earliest point. */
  readonly isChangesOnly?: boolean;
  /** Called for each step that is looked at, whether or not it changed a row. */
  readonly onStep?: (step: Step) => void;
}

export async function* tableSteps(
  span: Span,
  lineage: Lineage,
  options: TableStepsOptions,
): AsyncGenerator<TableStep, void> {
  const walk = new Walk(span, { leaps: true });
  const follower = new TableFollower(span, walk, lineage, options.wanted);
  for await (const step of walk.forwards()) {
    options.onStep?.(step);
    if (!step.before && options.isChangesOnly) continue;
    const diff = await follower.take(step);
    if (diff) yield { txid: step.txid, time: step.time, before: step.before, diff };
  }
}

/** A table in one state. Without `found`, the wanted rows are too many to hold, and its changed pages are compared. */
interface Standing {
  readonly state: DiffSnapshot;
  readonly place: Located | undefined;
  readonly found: FoundRows | undefined;
}

class TableFollower {
  readonly #span: Span;
  readonly #walk: Walk;
  readonly #lineage: Lineage;
  readonly #wanted: TableStepsOptions['wanted'];
  #last: Standing | undefined;
  #watched: { pages: Set<number>; uses: number } | undefined;

  constructor(span: Span, walk: Walk, lineage: Lineage, wanted: TableStepsOptions['wanted']) {
    this.#span = span;
    this.#walk = walk;
    this.#lineage = lineage;
    this.#wanted = wanted;
  }

  /** Undefined if the step is known to have changed none of the wanted rows. */
  async take({ view, previous }: StateStep): Promise<TableDiff | undefined> {
    const { replica, signal } = this.#span;
    const last =
      this.#last ?? (await this.#moveTo(await DiffSnapshot.of(replica, previous ?? view, { signal })));
    if (!previous) return this.#compare({ ...last, place: undefined, found: NO_ROWS }, last);
    const isUntouched = last.found && !differIn(view, previous, last.found.pages);
    if (isUntouched && !differIn(view, previous, FIRST_PAGE)) return undefined;

    const old = { ...last, state: await last.state.advance(previous) };
    const state = await old.state.advance(view);
    const isSameSchema = (await state.schema()) === (await old.state.schema());
    if (isUntouched && isSameSchema) {
      this.#last = { ...last, state };
      return undefined;
    }
    const diff = await this.#compare(old, await this.#moveTo(state, isSameSchema && !last.found));
    return !isSameSchema && (await isOnlyRenumbered(diff)) ? undefined : diff;
  }

  async #compare(old: Standing, next: Standing): Promise<TableDiff> {
    const names = [old.place?.table.name, next.place?.table.name];
    const tables = names.filter((name) => name !== undefined);
    const comparison = await Comparison.of({ old: old.state, new: next.state }, { tables });
    const [was, is] = (['old', 'new'] as const).map((which, i) =>
      names[i] === undefined ? undefined : comparison.schemas[which].find('table', names[i]),
    );
    return comparison.table(
      { old: was, new: is },
      old.found && next.found && { old: old.found.rows, new: next.found.rows },
    );
  }

  async #moveTo(state: DiffSnapshot, areTooMany = false): Promise<Standing> {
    const schema = await state.schema();
    const { txid } = state.view;
    const table = tableNamed(schema, this.#lineage.nameAt(txid));
    const place = table && { snapshot: state, table };
    let found = place ? undefined : NO_ROWS;
    if (place && !areTooMany && !packedAt(place, schema)) {
      const positionOf = (name: string) => this.#lineage.positionAt(txid, name);
      const ranges = this.#wanted.flatMap((all) =>
        keyRanges(place.table, state.header.encoding, all, positionOf),
      );
      found = await lookUp(place, ranges, MOST_HELD_BYTES);
    }
    if (found) this.#walk.watch(found.pages);
    else if (place) {
      if (!this.#watched || !areTooMany || ++this.#watched.uses === STEPS_PER_WATCH)
        this.#watched = { pages: new Set((await state.slots(place.table.root)).pages), uses: 0 };
      this.#walk.watch(this.#watched.pages, state.view);
    }
    this.#last = { state, place, found };
    return this.#last;
  }
}

/** `VACUUM` and a rebuild may give the rows of a table with no key other rowids, and keep their order. */
async function isOnlyRenumbered(diff: TableDiff): Promise<boolean> {
  const { old, new: next, mapping } = diff;
  if (!old || !next || next.table.key.length > 0 || !mapping?.sameLayout) return false;
  if ((await diff.rows().next()).done) return false;
  const olds = readRows(old);
  for await (const row of readRows(next)) {
    const { value: was } = await olds.next();
    if (!was || !sameBytes(was.payload, row.payload)) return false;
  }
  return (await olds.next()).done === true;
}

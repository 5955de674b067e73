// A diff pairs rows by their keys. Where a VACUUM, a reload or an update has given rows other keys between its two
// states, its pairs are not the same rows.
import type { RowDifference, TableDiff } from '../../history/compare/comparison.js';
import type { TableRow } from '../../history/compare/rows.js';
import { isKeyedByRowid, isKeyless, type Marks, projection } from './marks.js';

/** Rows shift together, so if none of this many has moved, the rest are taken not to have. */
const MOST_ROWS = 10_000;

export class MoveDetector {
  hasFound: boolean;
  /** Whether two rows under one key are not recognised as the same. */
  hasMixedPair = false;
  readonly #marks: Marks;
  readonly #seen = { old: new Set<string>(), new: new Set<string>() };
  readonly #asOld: (row: TableRow) => TableRow;

  constructor(marks: Marks, { old, new: next, mapping }: TableDiff) {
    this.#marks = marks;
    this.#asOld = projection(marks.table.columns.map((_, i) => mapping?.sources.indexOf(i) ?? -1));
    this.hasFound =
      isKeyless(marks.table) && old?.snapshot.header.schemaCookie !== next?.snapshot.header.schemaCookie;
  }

  /** Looks for marks that one key loses and another gains. */
  note(row: RowDifference): void {
    if (this.hasFound && this.hasMixedPair) return;
    const [marks, old, next] = [this.#marks, row.old, row.new && this.#asOld(row.new)];
    // Rows that keep a key of the application's own have only traded values.
    if (old && next && (!isKeyedByRowid(marks.table) || marks.compare(old, next) === 'recognised')) return;
    this.hasMixedPair ||= !!old && !!next;
    if (old) this.#see(old, this.#seen.old, this.#seen.new);
    if (next) this.#see(next, this.#seen.new, this.#seen.old);
  }

  #see(row: TableRow, seen: Set<string>, others: Set<string>): void {
    const telling = this.#marks.telling(row);
    if (this.hasFound || seen.size === MOST_ROWS || !telling) return;
    const id = this.#marks.fingerprint(row, telling);
    seen.add(id);
    this.hasFound = others.has(id);
  }
}

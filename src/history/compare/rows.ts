// Reads a table's rows from its pages.

import { INDEX_INTERIOR, INDEX_LEAF, TABLE_LEAF } from '../../sqlite/btree.js';
import { malformed } from '../../sqlite/bytes.js';
import { quoteName } from '../../sqlite/quoting.js';
import { decodeRecord, type Value } from '../../sqlite/record.js';
import type { Table } from '../../sqlite/schema/model.js';
import { type DiffSnapshot, type Slots, WHOLE_PAGE } from './snapshot.js';

/** A table in one state. */
export interface Located {
  readonly snapshot: DiffSnapshot;
  readonly table: Table;
}

export interface TableRow {
  /** 0 in a WITHOUT ROWID table. */
  readonly rowid: bigint;
  /** In the order of the table's `columns`. */
  readonly values: readonly Value[];
}

/** Decoded only if it is looked at: most rows on a changed page have not changed. */
export class StoredRow implements TableRow {
  readonly #table: Table;
  #values: Value[] | undefined;

  constructor(
    table: Table,
    readonly rowid: bigint,
    readonly payload: Uint8Array,
  ) {
    this.#table = table;
  }

  get values(): Value[] {
    if (this.#values) return this.#values;
    const record = decodeRecord(this.payload);
    this.#values = this.#table.columns.map((column) => {
      if (column.field === 'rowid') return this.rowid;
      const value = (column.field < record.length ? record[column.field] : column.default) ?? null;
      // A REAL that is a whole number is stored as an integer, to save space.
      return column.affinity === 'REAL' && typeof value === 'bigint' ? Number(value) : value;
    });
    return this.#values;
  }

  /** A copy that keeps neither its page nor its decoded values in memory. */
  detached(): StoredRow {
    return new StoredRow(this.#table, this.rowid, new Uint8Array(this.payload));
  }
}

export type Rows = AsyncGenerator<StoredRow, void>;

/** The rows in `slots`, or else all of them, in the order of the tree. */
export async function* readRows({ snapshot, table }: Located, slots?: Slots): Rows {
  const { pages, cells: places } = slots ?? (await snapshot.slots(table.root));
  let position = 0;
  for await (const [page, bytes] of snapshot.stream(pages)) {
    const index = places[position++] as number;
    const node = snapshot.nodeOf(bytes, page);
    const expected = !table.withoutRowid ? TABLE_LEAF : index === WHOLE_PAGE ? INDEX_LEAF : INDEX_INTERIOR;
    if (node.type !== expected) throw malformed(`page ${page} does not fit table ${quoteName(table.name)}`);
    const cells = index === WHOLE_PAGE ? node.cells() : [node.cell(index)];
    snapshot.expect(cells);
    for (const cell of cells)
      yield new StoredRow(
        table,
        cell.rowid,
        cell.overflow === undefined ? cell.local : await snapshot.payload(cell),
      );
    snapshot.onPage();
  }
}

// Which table or index each page of a state belongs to, from the interior pages of their trees.
import { freePages } from '../../history/compare/overflow.js';
import type { DiffSnapshot } from '../../history/compare/snapshot.js';
import { overflows } from '../../sqlite/btree.js';
import { isReserved } from '../../sqlite/header.js';
import type { Schema } from '../../sqlite/schema/schema.js';
import type { TableCost } from '../info-api.js';

/** How many of a tree's leaves are read to find its overflow pages: few, and more if those explain too little. */
const SAMPLES = [32, 256, 2048];

export type Owner = Pick<TableCost, 'name' | 'type' | 'table'>;

export const other = (name: string): Owner => ({ name: `(${name})`, type: 'other', table: null });
export const FREE = other('free pages');
const RESERVED = other("SQLite's own pages");

export class PageOwners {
  readonly #snapshot: DiffSnapshot;
  readonly #byPage: (Owner | undefined)[];
  /** The pages that hold each tree's rows. */
  readonly #leaves = new Map<Owner, readonly number[]>();

  private constructor(snapshot: DiffSnapshot) {
    this.#snapshot = snapshot;
    this.#byPage = new Array(snapshot.view.pageCount + 1);
  }

  static async of(snapshot: DiffSnapshot): Promise<PageOwners> {
    const owners = new PageOwners(snapshot);
    const trees = snapshot.view.pageCount > 0 ? [...treesOf(await snapshot.schema())] : [];
    const claim = async ([root, owner]: [number, Owner]) => {
      const leaves = [...new Set((await snapshot.slots(root)).pages)];
      owners.#leaves.set(owner, leaves);
      for (const page of [...leaves, ...(await snapshot.interiors(root))]) owners.#byPage[page] = owner;
    };
    const [free] = await Promise.all([freePages(snapshot), ...trees.map(claim)]);
    for (const page of free) owners.#byPage[page] = FREE;
    return owners;
  }

  /** Undefined for an overflow page, to which only a leaf leads. */
  of(page: number): Owner | undefined {
    if (page >= this.#byPage.length) return FREE;
    return this.#byPage[page] ?? (isReserved(page, this.#snapshot.header) ? RESERVED : undefined);
  }

  /**
   * Estimates how `total` bytes of overflow pages divide among the trees, as shares of 1. Each page counts for
   * `bytesOf` it. Empty if no leaf that was read leads to any.
   */
  async overflowShares(total: number, bytesOf: (page: number) => number): Promise<[Owner, number][]> {
    const snapshot = this.#snapshot;
    const estimate = async (leaves: readonly number[], most: number) => {
      const sample = spread(leaves, most);
      let bytes = 0;
      for await (const [page, data] of snapshot.stream(sample))
        for (const { first, length } of overflows(data, page, snapshot.header.usable))
          bytes += length * bytesOf(first);
      return bytes && (bytes * leaves.length) / sample.length;
    };
    const trees = [...this.#leaves].map(([owner, leaves]) => ({ owner, leaves: leaves.filter(bytesOf) }));
    let [found, sum] = [[] as number[], 0];
    for (const most of SAMPLES) {
      found = await Promise.all(trees.map(({ leaves }) => estimate(leaves, most)));
      sum = found.reduce((a, b) => a + b, 0);
      if (Math.abs(sum - total) <= total / 5) break;
    }
    return trees.flatMap(({ owner }, at) => (found[at] ? [[owner, found[at] / sum]] : []));
  }
}

/** At most `most` of `items`, evenly apart and ending with the last. */
export function spread<T>(items: readonly T[], most: number): T[] {
  const count = Math.min(most, items.length);
  return Array.from(
    { length: count },
    (_, at) => items[Math.ceil(((at + 1) * items.length) / count) - 1] as T,
  );
}

/** By root page. The tables behind a virtual table name it as theirs. */
function treesOf(schema: Schema): Map<number, Owner> {
  const trees = new Map<number, Owner>([
    [1, { name: 'sqlite_schema', type: 'table', table: 'sqlite_schema' }],
  ]);
  for (const object of schema.all.filter(({ type, root }) => type === 'table' && root)) {
    const table = (schema.ownerOf(object) ?? object).name;
    for (const { root, name } of schema.table(object)?.indexes ?? [])
      trees.set(root, { name, type: 'index', table });
    // The primary key of a WITHOUT ROWID table is the table.
    trees.set(object.root, { name: object.name, type: 'table', table });
  }
  return trees;
}

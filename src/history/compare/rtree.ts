// An R*Tree's rows, from its shadow tables. sqlite/storage/rtree.ts says what those hold.
import { malformed } from '../../sqlite/bytes.js';
import { quoteName } from '../../sqlite/quoting.js';
import type { Value } from '../../sqlite/record.js';
import type { Table } from '../../sqlite/schema/model.js';
import type { Schema } from '../../sqlite/schema/schema.js';
import { RtreeNode } from '../../sqlite/storage/rtree.js';
import { compareValues } from '../../sqlite/stored-values.js';
import { exactly, lookUp } from './look-up.js';
import type { Pair } from './pairing.js';
import type { Located, TableRow } from './rows.js';

const IDS_AT_ONCE = 1000;

export class RTree {
  private constructor(
    readonly place: Located,
    readonly ids: Table,
    readonly nodes: Table,
    readonly isInteger: boolean,
  ) {}

  /** Undefined for any other table. */
  static at(place: Located | undefined, schema: Schema): RTree | undefined {
    const storage = place && schema.storage(schema.find('table', place.table.name));
    const [ids, nodes] = ['rowid', 'node'].map((suffix) => schema.table(storage?.shadows.get(suffix)));
    return place && ids && nodes && storage?.module.startsWith('rtree')
      ? new RTree(place, ids, nodes, storage.module !== 'rtree')
      : undefined;
  }

  /** The rows that may differ: those in a changed node, or whose place has changed. `compare` is for shadow tables. */
  static async *pairs(
    trees: Pair<RTree>,
    compare: (tables: Pair<Table>) => AsyncIterable<Pair<TableRow>>,
  ): AsyncGenerator<Pair<TableRow>, void> {
    const found = new Set<bigint>();
    for await (const row of compare({ old: trees.old?.ids, new: trees.new?.ids }))
      found.add((row.old ?? row.new)?.rowid ?? 0n);
    for await (const row of compare({ old: trees.old?.nodes, new: trees.new?.nodes }))
      for (const [tree, node] of [[trees.old, row.old] as const, [trees.new, row.new] as const])
        for (const id of tree && node ? tree.#entries(node).keys() : []) found.add(id);
    const sorted = [...found].sort((a, b) => compareValues(a, b));
    for (let start = 0; start < sorted.length; start += IDS_AT_ONCE) {
      const ids = sorted.slice(start, start + IDS_AT_ONCE);
      // biome-ignore lint/complexity/useOptionalChain: TypeScript allows no private name in one
      const [olds, news] = await Promise.all([trees.old, trees.new].map((tree) => tree && tree.#rows(ids)));
      for (const id of ids)
        if (olds?.has(id) || news?.has(id)) yield { old: olds?.get(id), new: news?.get(id) };
    }
  }

  /** The coordinates in a node, by id. In an interior node the ids are those of other nodes. */
  #entries({ values }: TableRow): Map<bigint, Value[]> {
    const coordinates = this.place.table.columns.length - this.ids.columns.length + 1;
    const node = RtreeNode.parse(values[1], { coordinates, isInteger: this.isInteger });
    if (!node) throw this.#damaged();
    const typed = this.isInteger ? BigInt : Number;
    const valuesOf = (cell: number) =>
      Array.from({ length: coordinates }, (_, i) => typed(node.coordinate(cell, i)));
    return new Map(
      Array.from({ length: node.cellCount }, (_, cell) => [BigInt(node.id(cell)), valuesOf(cell)]),
    );
  }

  /** Those of `ids` that are rows. */
  async #rows(ids: readonly bigint[]): Promise<Map<bigint, TableRow>> {
    const find = async (table: Table, rowids: Iterable<Value>) => {
      const ranges = Array.from(rowids, (rowid) => [exactly(rowid)]);
      return (await lookUp({ ...this.place, table }, ranges))?.rows ?? [];
    };
    const found = await find(this.ids, ids);
    const holders = await find(this.nodes, new Set(found.map((row) => row.values[1] ?? null)));
    const nodes = new Map<unknown, Map<bigint, Value[]>>(
      holders.map((row) => [row.rowid, this.#entries(row)]),
    );
    return new Map(
      found.map(({ rowid, values: [, node, ...auxiliary] }) => {
        const coordinates = nodes.get(node)?.get(rowid);
        if (!coordinates) throw this.#damaged();
        return [rowid, { rowid, values: [rowid, ...coordinates, ...auxiliary] }];
      }),
    );
  }

  #damaged(): Error {
    return malformed(`a node of the R*Tree ${quoteName(this.place.table.name)} is damaged`);
  }
}

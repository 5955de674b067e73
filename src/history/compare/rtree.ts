// An R*Tree's rows, from its shadow tables. `%_rowid` gives each id's node and auxiliary values. A node is a blob:
// 2 bytes, a count in 2 more, and for each entry an id and its coordinates.
import { dataView } from '../../base/bytes.js';
import { malformed } from '../../sqlite/bytes.js';
import { quoteName } from '../../sqlite/quoting.js';
import type { Value } from '../../sqlite/record.js';
import type { Table } from '../../sqlite/schema/model.js';
import type { Schema } from '../../sqlite/schema/schema.js';
import { exactly, lookUp } from './look-up.js';
import type { Located, TableRow } from './rows.js';

export class RTree {
  readonly ids: Table;
  readonly nodes: Table;
  readonly #place: Located;
  readonly #isReal: boolean;

  private constructor(place: Located, ids: Table, nodes: Table, isReal: boolean) {
    this.ids = ids;
    this.nodes = nodes;
    this.#place = place;
    this.#isReal = isReal;
  }

  /** Undefined for any other table. */
  static at(place: Located | undefined, schema: Schema): RTree | undefined {
    const storage = place && schema.storage(schema.find('table', place.table.name));
    const [ids, nodes] = ['rowid', 'node'].map((suffix) => schema.table(storage?.shadows.get(suffix)));
    return place && ids && nodes && storage?.module.startsWith('rtree')
      ? new RTree(place, ids, nodes, storage.module === 'rtree')
      : undefined;
  }

  /** The coordinates in a node, by id. In an interior node the ids are those of other nodes. */
  entries(node: Value | undefined): Map<bigint, Value[]> {
    const coordinates = this.#place.table.columns.length - this.ids.columns.length + 1;
    const size = 8 + 4 * coordinates;
    const fields = node instanceof Uint8Array && node.length >= 4 ? dataView(node) : undefined;
    const end = 4 + size * (fields?.getUint16(2) ?? 0);
    if (!fields || end > fields.byteLength) throw this.#damaged();
    const read = (at: number) => (this.#isReal ? fields.getFloat32(at) : BigInt(fields.getInt32(at)));
    const entries = new Map<bigint, Value[]>();
    for (let at = 4; at < end; at += size)
      entries.set(
        fields.getBigInt64(at),
        Array.from({ length: coordinates }, (_, i) => read(at + 8 + 4 * i)),
      );
    return entries;
  }

  /** Those of `ids` that are rows. */
  async rows(ids: readonly bigint[]): Promise<Map<bigint, TableRow>> {
    const find = async (table: Table, rowids: Iterable<Value>) => {
      const ranges = Array.from(rowids, (rowid) => [exactly(rowid)]);
      return (await lookUp({ ...this.#place, table }, ranges))?.rows ?? [];
    };
    const found = await find(this.ids, ids);
    const nodes = new Map<Value | undefined, Map<bigint, Value[]>>();
    for (const { rowid, values } of await find(
      this.nodes,
      new Set(found.map((row) => row.values[1] ?? null)),
    ))
      nodes.set(rowid, this.entries(values[1]));
    return new Map(
      found.map(({ rowid, values: [, node, ...auxiliary] }) => {
        const coordinates = nodes.get(node)?.get(rowid);
        if (!coordinates) throw this.#damaged();
        return [rowid, { rowid, values: [rowid, ...coordinates, ...auxiliary] }];
      }),
    );
  }

  #damaged(): Error {
    return malformed(`a node of the R*Tree ${quoteName(this.#place.table.name)} is damaged`);
  }
}

// Virtual tables whose rows are packed into the blobs of their shadow tables, and so are no records of one tree.
import type { Table } from '../../sqlite/schema/model.js';
import type { Schema } from '../../sqlite/schema/schema.js';
import type { Pair } from './pairing.js';
import type { Located, TableRow } from './rows.js';
import { RTree } from './rtree.js';
import { VectorTable } from './vec0.js';

export type Packed = RTree | VectorTable;

/** Undefined for any other table. */
export function packedAt(place: Located | undefined, schema: Schema): Packed | undefined {
  return RTree.at(place, schema) ?? VectorTable.at(place, schema);
}

/** The rows that may differ between two tables of one kind. `compare` is for shadow tables. */
export function packedPairs(
  tables: Pair<Packed>,
  compare: (tables: Pair<Table>) => AsyncIterable<Pair<TableRow>>,
): AsyncGenerator<Pair<TableRow>, void> {
  return (tables.old ?? tables.new) instanceof RTree
    ? RTree.pairs(tables as Pair<RTree>, compare)
    : VectorTable.pairs(tables as Pair<VectorTable>, compare);
}

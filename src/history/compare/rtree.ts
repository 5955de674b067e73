// An R*Tree's rows, from its shadow tables, since litetap's SQLite lacks the module. `%_rowid` gives each id's node and
// auxiliary values. A node is a blob: 2 bytes, a count in 2 more, and for each entry an id and its coordinates.

import { dataView } from '../../base/bytes.js';
import type { Connection, SqlValue } from '../../client/api.js';
import { malformed } from '../../sqlite/bytes.js';
import { quoteName } from '../../sqlite/quoting.js';
import type { Value } from '../../sqlite/record.js';
import type { Storage } from '../../sqlite/schema/virtual-tables.js';
import { type Encoding, encodeText } from '../../sqlite/text.js';
import type { TableRow } from './rows.js';

export class RTree {
  readonly #storage: Storage;
  readonly #coordinates: number;

  constructor(storage: Storage, auxiliaryColumns: number) {
    this.#storage = storage;
    this.#coordinates = (storage.rows?.columns.length ?? 0) - 1 - auxiliaryColumns;
  }

  /** The coordinates in a node, by id. In an interior node the ids are those of other nodes. */
  entries(node: Value | SqlValue | undefined): Map<bigint, Value[]> {
    const size = 8 + 4 * this.#coordinates;
    const fields = node instanceof Uint8Array && node.length >= 4 ? dataView(node) : undefined;
    const end = 4 + size * (fields?.getUint16(2) ?? 0);
    if (!fields || end > fields.byteLength) throw this.#damaged();
    const read = (at: number) =>
      this.#storage.module === 'rtree' ? fields.getFloat32(at) : BigInt(fields.getInt32(at));
    const entries = new Map<bigint, Value[]>();
    for (let at = 4; at < end; at += size)
      entries.set(
        fields.getBigInt64(at),
        Array.from({ length: this.#coordinates }, (_, i) => read(at + 8 + 4 * i)),
      );
    return entries;
  }

  /** Those of `ids` that are rows. */
  async rows(
    connection: Connection,
    ids: readonly bigint[],
    encoding: Encoding,
  ): Promise<Map<bigint, TableRow>> {
    const select = (suffix: string, keys: Iterable<SqlValue>) =>
      connection.all<[bigint, ...SqlValue[]]>(
        `select * from main.${quoteName(this.#storage.shadows.get(suffix)?.name ?? '')} where _rowid_ in (${[...keys].join()})`,
        undefined,
        { rowMode: 'array', integers: 'bigint' },
      );
    const found = await select('rowid', ids);
    const numbers = new Set(found.flatMap(([, node]) => (typeof node === 'bigint' ? node : [])));
    const nodes = new Map<SqlValue | undefined, Map<bigint, Value[]>>();
    for (const [number, node] of await select('node', numbers)) nodes.set(number, this.entries(node));
    return new Map(
      found.map(([rowid, node, ...rest]) => {
        const coordinates = nodes.get(node)?.get(rowid);
        if (!coordinates) throw this.#damaged();
        const auxiliary = rest.map((value) =>
          typeof value === 'string' ? encodeText(value, encoding) : value,
        );
        return [rowid, { rowid, values: [rowid, ...coordinates, ...auxiliary] }];
      }),
    );
  }

  #damaged(): Error {
    return malformed(`a node of the R*Tree ${quoteName(this.#storage.rows?.name ?? '')} is damaged`);
  }
}

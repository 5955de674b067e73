// The rows of a sqlite-vec table, from its shadow tables. sqlite/storage/vec0.ts says what those hold.
import { LitetapError } from '../../base/errors.js';
import { malformed } from '../../sqlite/bytes.js';
import { quoteName } from '../../sqlite/quoting.js';
import { Text, type Value } from '../../sqlite/record.js';
import type { Table } from '../../sqlite/schema/model.js';
import type { Schema } from '../../sqlite/schema/schema.js';
import {
  blobsOf,
  isKnownVersion,
  type PackedColumn,
  rowsOfChunk,
  slotRange,
  unpackMetadata,
  type Vec0Column,
  type Vec0Layout,
} from '../../sqlite/storage/vec0.js';
import { compareValues, sameBytes, toSqlValue } from '../../sqlite/stored-values.js';
import { encodeText } from '../../sqlite/text.js';
import { exactly, lookUp } from './look-up.js';
import { fingerprint } from './matching.js';
import type { Pair } from './pairing.js';
import { type Located, readRows, type TableRow } from './rows.js';

/** A chunk has 1,024 rows by default, and its blobs are read whole. */
const ROWS_AT_ONCE = 1024;

type Compare = (tables: Pair<Table>) => AsyncIterable<Pair<TableRow>>;

/** Where a row lies. `rowid` is its number in the shadow tables, which is its key unless that is text. */
interface Slot {
  readonly rowid: bigint;
  readonly key: Value;
  readonly chunk: bigint;
  readonly offset: number;
}

export class VectorTable {
  private constructor(
    readonly place: Located,
    readonly layout: Vec0Layout,
    readonly shadow: (suffix: string) => Table | undefined,
  ) {}

  /** Undefined for any other table. */
  static at(place: Located | undefined, schema: Schema): VectorTable | undefined {
    const storage = place && schema.storage(schema.find('table', place.table.name));
    if (!place || !storage?.vectors) return undefined;
    return new VectorTable(place, storage.vectors, (suffix) => schema.table(storage.shadows.get(suffix)));
  }

  /** The rows that may differ. `compare` is for shadow tables. */
  static async *pairs(tables: Pair<VectorTable>, compare: Compare): AsyncGenerator<Pair<TableRow>, void> {
    const rowids = await VectorTable.#touched(tables, compare);
    const byKey = new Map<string, { old?: Slot; new?: Slot }>();
    for (const which of ['old', 'new'] as const)
      for (const slot of rowids.size > 0 && tables[which] ? await tables[which].#slots(rowids) : [])
        byKey.set(fingerprint(slot.key), { ...byKey.get(fingerprint(slot.key)), [which]: slot });
    // In this order a batch lies in few chunks.
    const rowidOf = (pair: { old?: Slot; new?: Slot }) => (pair.new ?? pair.old)?.rowid ?? 0n;
    const sorted = [...byKey.values()].sort((a, b) => compareValues(rowidOf(a), rowidOf(b)));
    for (let start = 0; start < sorted.length; start += ROWS_AT_ONCE) {
      const batch = sorted.slice(start, start + ROWS_AT_ONCE);
      const [olds, news] = await Promise.all(
        (['old', 'new'] as const).map((which) => {
          const table = tables[which];
          return table ? table.#rows(batch.flatMap((pair) => pair[which] ?? [])) : undefined;
        }),
      );
      for (const pair of batch)
        yield { old: pair.old && olds?.get(pair.old), new: pair.new && news?.get(pair.new) };
    }
  }

  /** The rowids whose own entry differs in a shadow table, or whose slot does in a chunk's blob. */
  static async #touched({ old, new: next }: Pair<VectorTable>, compare: Compare): Promise<Set<bigint>> {
    const found = new Set<bigint>();
    const changed = (suffix: string) => compare({ old: old?.shadow(suffix), new: next?.shadow(suffix) });
    const { columns = [] } = (next ?? old)?.layout ?? {};
    const texts = columns.flatMap((column) =>
      column.kind === 'metadata' ? `metadatatext${column.number}` : [],
    );
    for (const suffix of ['rowids', 'auxiliary', ...texts])
      for await (const pair of changed(suffix)) found.add((pair.old ?? pair.new)?.values[0] as bigint);
    if (!old || !next) return found;
    if (old.place.table.sql !== next.place.table.sql) {
      for await (const row of readRows(next.#located('rowids'))) found.add(row.rowid);
      return found;
    }
    // A slot that is used again by the same rowid may be in a chunk of another partition.
    for await (const pair of changed('chunks')) {
      const [was, is] = [pair.old, pair.new].map((row) => row?.values.slice(0, -2).map(fingerprint).join());
      if (pair.new && was !== is) for (const [, rowid] of next.#rowsOf(pair.new)) found.add(rowid);
    }
    for (const column of columns.filter(isPacked))
      for await (const pair of changed(blobsOf(column)[0])) {
        if (!pair.new) continue;
        const [was, is] = [pair.old?.values[1], pair.new.values[1]];
        for (const chunk of (await next.#find('chunks', [pair.new.rowid])).values())
          for (const [slot, rowid] of next.#rowsOf(chunk))
            if (!was || !sameBytes(next.#cut(was, column, slot), next.#cut(is, column, slot)))
              found.add(rowid);
      }
    return found;
  }

  async #slots(rowids: ReadonlySet<bigint>): Promise<Slot[]> {
    await this.#checkVersion();
    const slots: Slot[] = [];
    for (const { rowid, values } of (await this.#find('rowids', rowids)).values()) {
      const [, id = null, chunk, offset] = values;
      if (typeof chunk !== 'bigint' || typeof offset !== 'bigint') throw this.#damaged();
      slots.push({ rowid, key: this.layout.key?.isText ? id : rowid, chunk, offset: Number(offset) });
    }
    return slots;
  }

  async #rows(slots: readonly Slot[]): Promise<Map<Slot, TableRow>> {
    const rows = new Map(slots.map((slot) => [slot, { rowid: 0n, values: [slot.key] }]));
    for (const chunk of new Set(slots.map((slot) => slot.chunk))) {
      const inChunk = slots.filter((slot) => slot.chunk === chunk);
      for (const column of this.layout.columns) {
        const values = await this.#values(column, chunk, inChunk);
        for (const [i, slot] of inChunk.entries()) rows.get(slot)?.values.push(values[i] ?? null);
      }
    }
    return rows;
  }

  async #values(column: Vec0Column, chunk: bigint, slots: readonly Slot[]): Promise<Value[]> {
    const read = async (suffix: string, name: string, rowids: bigint[]) => {
      const at = this.#located(suffix).table.columns.findIndex((each) => each.name === name);
      const found = await this.#find(suffix, new Set(rowids));
      return rowids.map((rowid) => {
        const value = found.get(rowid)?.values[at];
        if (value === undefined) throw this.#damaged();
        return value;
      });
    };
    const [rowids, chunks] = [slots.map((slot) => slot.rowid), slots.map(() => chunk)];
    if (!isPacked(column))
      return column.kind === 'partition'
        ? read('chunks', `partition${column.number}`, chunks)
        : read('auxiliary', `value${column.number}`, rowids);
    const [blob] = await read(...blobsOf(column), [chunk]);
    // Copies, so that a row does not keep its whole chunk in memory.
    const packed = slots.map(({ offset }) => new Uint8Array(this.#cut(blob, column, offset)));
    if (column.kind === 'vector') return packed;
    const values = slots.map(({ offset }, i) => unpackMetadata(column, packed[i] as Uint8Array, offset));
    const long = rowids.filter((_, i) => values[i] === undefined);
    const texts = long.length > 0 ? await read(`metadatatext${column.number}`, 'data', long) : [];
    const { encoding } = this.place.snapshot.header;
    return values.map((value) => {
      if (!(value instanceof Uint8Array)) return value ?? texts.shift() ?? null;
      return encoding === 'utf-8' ? new Text(value) : encodeText(new TextDecoder().decode(value), encoding);
    });
  }

  /** By rowid. That is the first column of a table of texts, and the true rowid in the others. */
  async #find(suffix: string, rowids: Iterable<bigint>): Promise<Map<Value, TableRow>> {
    const { snapshot, table } = this.#located(suffix);
    const isText = suffix.startsWith('metadatatext');
    const ranges = Array.from(rowids, (rowid) => [exactly(rowid)]);
    const { rows = [] } =
      (await lookUp({ snapshot, table: isText ? table : { ...table, key: [] } }, ranges)) ?? {};
    return new Map(rows.map((row) => [isText ? (row.values[0] ?? null) : row.rowid, row]));
  }

  async #checkVersion(): Promise<void> {
    const { snapshot, table } = this.place;
    for await (const { values } of this.shadow('info') ? readRows(this.#located('info')) : []) {
      const [key = '', value = ''] = values.map((each) =>
        String(toSqlValue(each, snapshot.header.encoding, true)),
      );
      if (isKnownVersion(key, value)) continue;
      const message = `${quoteName(table.name)} is from a version of sqlite-vec that litetap does not know (${key} ${value})`;
      throw new LitetapError('UNSUPPORTED', `${message}; leave it out with --table`);
    }
  }

  #rowsOf({ values }: TableRow): [slot: number, rowid: bigint][] {
    const rows = rowsOfChunk(values.at(-2), values.at(-1));
    if (!rows) throw this.#damaged();
    return rows;
  }

  #cut(blob: Value | undefined, column: PackedColumn, slot: number): Uint8Array {
    const [start, end] = slotRange(column, slot);
    if (!(blob instanceof Uint8Array) || end > blob.length) throw this.#damaged();
    return blob.subarray(start, end);
  }

  #located(suffix: string): Located {
    const table = this.shadow(suffix);
    if (!table) throw this.#damaged();
    return { snapshot: this.place.snapshot, table };
  }

  #damaged(): Error {
    return malformed(`the tables that store ${quoteName(this.place.table.name)} do not fit together`);
  }
}

function isPacked(column: Vec0Column): column is PackedColumn {
  return column.kind === 'vector' || column.kind === 'metadata';
}

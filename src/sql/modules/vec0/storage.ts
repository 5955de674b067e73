import { LitetapError } from '../../../base/errors.js';
import { quoteName } from '../../../sqlite/quoting.js';
import {
  blobsOf,
  isKnownVersion,
  type MetadataColumn,
  type PackedColumn,
  rowsOfChunk,
  slotRange,
  unpackMetadata,
  type Vec0Layout,
} from '../../../sqlite/storage/vec0.js';
import type { SqlValue } from '../../../sqlite/values.js';
import type { Result } from '../../values.js';
import type { TableContext } from '../module.js';
import { asResult } from './vectors.js';

/** Where a row lies. */
export interface Place {
  readonly chunk: bigint;
  readonly slot: number;
  readonly rowid: bigint;
}

/** A column's blob for one chunk, as far as the chunk's last row. */
type Blobs = Map<PackedColumn, Uint8Array | undefined>;

export interface Chunk {
  readonly id: bigint;
  readonly rows: readonly Place[];
  /** Those that have been read. */
  readonly blobs: Blobs;
}

/** Reads one vec0 table through its shadow tables. */
export class Storage {
  readonly context: TableContext;
  readonly layout: Vec0Layout;
  #isChecked = false;

  constructor(context: TableContext, layout: Vec0Layout) {
    this.context = context;
    this.layout = layout;
  }

  checkVersion(): void {
    if (this.#isChecked) return;
    const { context } = this;
    const hasInfo = context.first('select 1 from pragma_table_info(?, ?)', [
      `${context.name}_info`,
      context.schema,
    ]);
    for (const row of hasInfo ? context.rows(`select key, value from ${context.shadowTable('info')}`) : []) {
      const [key = '', value = ''] = row.values().map(String);
      if (!isKnownVersion(key, value)) throw unknownStorage(context, `${key} ${value}`);
    }
    this.#isChecked = true;
  }

  /** Those that meet `conditions`, which are SQL on the table of chunks. */
  *chunks(conditions: readonly string[] = [], params: readonly SqlValue[] = []): Generator<Chunk> {
    const from = `${this.context.shadowTable('chunks')} where ${['1', ...conditions].join(' and ')}`;
    for (const row of this.context.rows(`select chunk_id, validity, rowids from ${from}`, params)) {
      const id = row.value(0) as bigint;
      const slots = rowsOfChunk(row.value(1), row.value(2));
      if (!slots) this.context.damaged(`chunk ${id} does not say which rows it has`);
      else yield { id, rows: slots.map(([slot, rowid]) => ({ chunk: id, slot, rowid })), blobs: new Map() };
    }
  }

  find(key: SqlValue): Place | undefined {
    const where = `${this.layout.key?.isText ? 'id' : 'rowid'} = ?`;
    const sql = `select rowid, chunk_id, chunk_offset from ${this.context.shadowTable('rowids')} where ${where}`;
    const [rowid, chunk, slot] = this.context.first(sql, [key]) ?? [];
    if (typeof rowid !== 'bigint') return undefined;
    if (typeof chunk === 'bigint' && typeof slot === 'bigint') return { rowid, chunk, slot: Number(slot) };
    this.context.damaged(`row ${rowid} is in no chunk`);
    return undefined;
  }

  /** The value of the table's column `index`. With the row's `chunk`, each blob is read once for all of its rows. */
  value(index: number, place: Place, chunk?: Chunk): Result {
    const column = this.layout.columns[index - 1];
    if (!column) return this.layout.key?.isText ? this.#lookUp('rowids', 'id', place.rowid) : place.rowid;
    if (column.kind === 'vector') {
      const bytes = this.#packed(column, place, chunk);
      return bytes ? asResult(column.element, bytes) : null;
    }
    if (column.kind === 'metadata') {
      const value = this.metadata(column, place, chunk);
      return value instanceof Uint8Array ? { utf8: value } : value;
    }
    return column.kind === 'partition'
      ? this.#lookUp('chunks', `partition${column.number}`, place.chunk)
      : this.#lookUp('auxiliary', `value${column.number}`, place.rowid);
  }

  /** Text is UTF-8. */
  metadata(column: MetadataColumn, place: Place, chunk?: Chunk): bigint | number | Uint8Array | null {
    const bytes = this.#packed(column, place, chunk);
    const value = bytes ? unpackMetadata(column, bytes, place.slot) : null;
    if (value !== undefined) return value;
    const text = this.#lookUp(`metadatatext${column.number}`, 'data', place.rowid);
    return typeof text === 'object' && text && 'utf8' in text ? text.utf8 : null;
  }

  /** Passes the bytes of some slots to `use`, where they lie in SQLite's memory. */
  withSlots<T>(
    column: PackedColumn,
    first: Place,
    last: Place,
    use: (bytes: Uint8Array) => T,
  ): T | undefined {
    const range = [slotRange(column, first.slot)[0], slotRange(column, last.slot)[1]] as const;
    return this.context.withBlob(...blobsOf(column), first.chunk, range, use);
  }

  #packed(column: PackedColumn, place: Place, chunk: Chunk | undefined): Uint8Array | undefined {
    const copy = (bytes: Uint8Array) => bytes.slice();
    if (!chunk) return this.withSlots(column, place, place, copy);
    if (!chunk.blobs.has(column))
      chunk.blobs.set(
        column,
        this.withSlots(column, { ...place, slot: 0 }, chunk.rows.at(-1) ?? place, copy),
      );
    return chunk.blobs.get(column)?.subarray(...slotRange(column, place.slot));
  }

  #lookUp(suffix: string, column: string, rowid: bigint): Result {
    const sql = `select ${column} from ${this.context.shadowTable(suffix)} where rowid = ?`;
    for (const row of this.context.rows(sql, [rowid])) return row.copy(0);
    this.context.damaged(`its ${suffix} table lacks row ${rowid}`);
    return null;
  }
}

export function unknownStorage({ name }: TableContext, what: string): LitetapError {
  const message = `${quoteName(name)} is from a version of sqlite-vec that litetap does not know (${what})`;
  return new LitetapError('UNSUPPORTED', `${message}; read it in a file from \`litetap restore\``);
}

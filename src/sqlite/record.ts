// SQLite's record format: a row of a table, or an entry of an index.
import { dataView } from '../base/bytes.js';
import { joinHalves, malformed, Varint } from './bytes.js';

export const NULL_TYPE = 0;
export const REAL_TYPE = 7;
/** Serial types from here on are blobs if even, and text if odd. */
export const BLOB_TYPE = 12;
export const TEXT_TYPE = 13;

const FIXED_SIZES = Uint8Array.of(0, 1, 2, 3, 4, 6, 8, 8, 0, 0);
const MOST_HEADER_BYTES = 98307;

/** Text as it is stored, in the database's encoding. It need not be valid. */
export class Text {
  constructor(readonly bytes: Uint8Array) {}
}

/** INTEGER is bigint, and REAL is number. */
export type Value = null | bigint | number | Text | Uint8Array;

const varint = new Varint();

/** Finds the fields of one record at a time where it lies, and decodes only those that are asked for. */
export class Fields {
  bytes: Uint8Array = new Uint8Array(0);
  view: DataView = new DataView(new ArrayBuffer(0));
  count = 0;
  /** Each field's serial type, with `TEXT_TYPE` and `BLOB_TYPE` for any length. */
  types = new Uint8Array(64);
  /** Each field's offset in `bytes`, and then the record's end. */
  starts = new Int32Array(65);
  /** The halves of the integer that `readInteger` read last. */
  high = 0;
  low = 0;

  /** `bytes` must hold the record's header. False if that does not describe a record of `size` bytes. */
  load(bytes: Uint8Array, start: number, size: number): boolean {
    if (this.bytes !== bytes) {
      this.bytes = bytes;
      this.view = dataView(bytes);
    }
    let at = start + 1;
    let headerSize = bytes[start] ?? 0;
    if (headerSize >= 128) {
      at = varint.read(bytes, start);
      headerSize = varint.size;
    }
    if (headerSize > size || headerSize > MOST_HEADER_BYTES) return false;
    if (headerSize > this.types.length) {
      this.types = new Uint8Array(headerSize);
      this.starts = new Int32Array(headerSize + 1);
    }
    const { types, starts } = this;
    const headerEnd = start + headerSize;
    let offset = headerEnd;
    let count = 0;
    while (at < headerEnd) {
      let type = bytes[at++] as number;
      starts[count] = offset;
      if (type < 10) offset += FIXED_SIZES[type] as number;
      else {
        if (type >= 128) {
          at = varint.read(bytes, at - 1);
          type = varint.size;
        }
        if (type < BLOB_TYPE || type > 0xffffffff) return false;
        offset += (type - BLOB_TYPE) >>> 1;
        type = BLOB_TYPE | (type & 1);
      }
      types[count++] = type;
    }
    starts[count] = offset;
    this.count = count;
    return at === headerEnd && offset === start + size;
  }

  /** Sets `high` and `low`. */
  readInteger(field: number): void {
    const { view } = this;
    const type = this.types[field] as number;
    const at = this.starts[field] as number;
    if (type === 5 || type === 6) {
      this.high = type === 5 ? view.getInt16(at) : view.getInt32(at);
      this.low = view.getInt32(type === 5 ? at + 2 : at + 4);
      return;
    }
    if (type === 3) this.low = (view.getInt16(at) << 8) | view.getUint8(at + 2);
    else if (type === 2) this.low = view.getInt16(at);
    else if (type === 4) this.low = view.getInt32(at);
    else this.low = type === 1 ? view.getInt8(at) : type - 8;
    this.high = this.low >> 31;
  }

  /** NaN, which SQLite reads as NULL, is left as it is. */
  real(field: number): number {
    return this.view.getFloat64(this.starts[field] as number);
  }

  content(field: number): Uint8Array {
    return this.bytes.subarray(this.starts[field], this.starts[field + 1]);
  }

  /** Text and blobs share the record's bytes. */
  value(field: number): Value {
    const type = this.types[field];
    if (type === TEXT_TYPE) return new Text(this.content(field));
    if (type === BLOB_TYPE) return this.content(field);
    if (type === NULL_TYPE) return null;
    if (type === REAL_TYPE) return Number.isNaN(this.real(field)) ? null : this.real(field);
    this.readInteger(field);
    return joinHalves(this.high, this.low);
  }
}

const fields = new Fields();

export function decodeRecord(payload: Uint8Array): Value[] {
  if (!fields.load(payload, 0, payload.length)) throw malformed('a row is not a record');
  const values: Value[] = [];
  for (let field = 0; field < fields.count; field++) values.push(fields.value(field));
  return values;
}

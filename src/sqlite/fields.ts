// Finds the fields of a record where it lies, for callers that cannot afford to decode every value.

export const NULL_TYPE = 0;
export const REAL_TYPE = 7;
/** Serial types from here on are blobs if even, and text if odd. */
export const FIRST_STRING_TYPE = 12;

const FIXED_SIZES = Uint8Array.of(0, 1, 2, 3, 4, 6, 8, 8, 0, 0);
const MOST_HEADER_BYTES = 98307;

/** Holds one record at a time. */
export class Fields {
  bytes: Uint8Array = new Uint8Array(0);
  view: DataView = new DataView(new ArrayBuffer(0));
  count = 0;
  /** Each field's serial type. Text is 13 and a blob 12, whatever their length. */
  types = new Uint8Array(64);
  /** Each field's offset in `bytes`, and then the record's end. */
  starts = new Int32Array(65);
  /** The halves of the integer that `readInteger` read last. */
  high = 0;
  low = 0;

  /** `bytes` must hold the record's header. False if that does not describe a record of `size` bytes. */
  load(bytes: Uint8Array, view: DataView, start: number, size: number): boolean {
    if (this.bytes !== bytes) {
      this.bytes = bytes;
      this.view = view;
    }
    let at = start;
    let headerSize = 0;
    for (let byte = 128; byte >= 128; ) {
      byte = bytes[at++] ?? 0;
      headerSize = headerSize * 128 + (byte & 127);
      if (headerSize > MOST_HEADER_BYTES) return false;
    }
    if (headerSize > size) return false;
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
          type &= 127;
          for (let byte = 128; byte >= 128 && at <= headerEnd; ) {
            byte = bytes[at++] ?? 0;
            type = type * 128 + (byte & 127);
          }
        }
        if (type < FIRST_STRING_TYPE || type > 0xffffffff) return false;
        offset += (type - FIRST_STRING_TYPE) >>> 1;
        type = FIRST_STRING_TYPE | (type & 1);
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
}

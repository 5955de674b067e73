// Many rows in one block of bytes, which crosses between threads far faster than their values would, and keeps text
// exactly as it is. Each value is a byte for its kind, and then 8 bytes of a number, or a length and that many bytes.
import { dataView } from '../base/bytes.js';

export const [NULL, INTEGER, REAL, TEXT, BLOB] = [0, 1, 2, 3, 4] as const;
/** Up to this length a loop copies faster than a view can be made. */
const SHORT_BYTES = 32;

/** It is a `ValueReader`, to be handed to a statement. */
export class RowPacker {
  size = 0;
  #bytes = new Uint8Array(2 ** 16);
  #view = dataView(this.#bytes);

  null(): void {
    this.#begin(NULL, 0);
  }

  integer(high: number, low: number): void {
    const at = this.#begin(INTEGER, 8);
    this.#view.setInt32(at, low, true);
    this.#view.setInt32(at + 4, high, true);
  }

  real(value: number): void {
    const at = this.#begin(REAL, 8);
    this.#view.setFloat64(at, value, true);
  }

  bytes(isText: boolean, memory: DataView, start: number, end: number): void {
    const at = this.#begin(isText ? TEXT : BLOB, 4 + end - start);
    const bytes = this.#bytes;
    this.#view.setUint32(at, end - start, true);
    if (end - start > SHORT_BYTES) bytes.set(new Uint8Array(memory.buffer, start, end - start), at + 4);
    else for (let from = start, to = at + 4; from < end; ) bytes[to++] = memory.getUint8(from++);
  }

  /** Gives the rows so far, and starts again. */
  take(): Uint8Array {
    const rows = this.#bytes.slice(0, this.size);
    this.size = 0;
    return rows;
  }

  #begin(kind: number, length: number): number {
    const at = this.size + 1;
    this.size = at + length;
    if (this.size > this.#bytes.length) {
      const grown = new Uint8Array(Math.max(this.size, 2 * this.#bytes.length));
      grown.set(this.#bytes);
      [this.#bytes, this.#view] = [grown, dataView(grown)];
    }
    this.#bytes[at - 1] = kind;
    return at;
  }
}

/** Reads them. A value is known by its position among all values. */
export class PackedRows {
  readonly width: number;
  readonly count: number;
  readonly #bytes: Uint8Array;
  readonly #view: DataView;
  readonly #starts: number[] = [];

  constructor(bytes: Uint8Array, width: number) {
    const view = dataView(bytes);
    for (let at = 0; at < bytes.length; ) {
      const kind = bytes[at++] as number;
      this.#starts.push(at);
      if (kind !== NULL) at += kind < TEXT ? 8 : 4 + view.getUint32(at, true);
    }
    this.width = width;
    this.count = this.#starts.length / width;
    this.#bytes = bytes;
    this.#view = view;
  }

  kind(position: number): number {
    return this.#bytes[(this.#starts[position] as number) - 1] as number;
  }

  /** Text and blobs alike are views of the block. */
  value(position: number): null | bigint | number | Uint8Array {
    const [at, view] = [this.#starts[position] as number, this.#view];
    const kind = this.#bytes[at - 1];
    if (kind === INTEGER) return view.getBigInt64(at, true);
    if (kind === REAL) return view.getFloat64(at, true);
    return kind === NULL
      ? null
      : new Uint8Array(view.buffer, view.byteOffset + at + 4, view.getUint32(at, true));
  }
}

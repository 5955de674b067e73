// Many rows in one block of bytes, which crosses between threads far faster than their values would, and keeps text
// exactly as it is. Each value is a byte for its kind, and then 8 bytes of a number, or a length and that many bytes.
// Numbers and lengths are little-endian.
import { dataView } from '../base/bytes.js';

export const [NULL, INTEGER, REAL, TEXT, BLOB] = [0, 1, 2, 3, 4] as const;
/** Up to this length a loop copies faster than views can be made. */
const SHORT_BYTES = 256;

export function copyBytes(source: DataView, start: number, end: number, target: DataView, at: number): void {
  if (end - start > SHORT_BYTES) {
    const bytes = new Uint8Array(source.buffer, source.byteOffset + start, end - start);
    new Uint8Array(target.buffer, target.byteOffset + at).set(bytes);
    return;
  }
  let from = start;
  let to = at;
  for (; from + 4 <= end; from += 4, to += 4) target.setInt32(to, source.getInt32(from, true), true);
  while (from < end) target.setUint8(to++, source.getUint8(from++));
}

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
    this.#view.setUint32(at, end - start, true);
    copyBytes(memory, start, end, this.#view, at + 4);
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
  readonly bytes: Uint8Array;
  readonly view: DataView;
  /** Of each value's kind, and then the end. */
  readonly #offsets: Uint32Array;

  constructor(bytes: Uint8Array, width: number) {
    const view = dataView(bytes);
    const after = (at: number) =>
      at + (bytes[at] === NULL ? 1 : (bytes[at] as number) < TEXT ? 9 : 5 + view.getUint32(at + 1, true));
    let values = 0;
    for (let at = 0; at < bytes.length; at = after(at)) values++;
    const offsets = new Uint32Array(values + 1);
    for (let position = 0; position < values; position++)
      offsets[position + 1] = after(offsets[position] as number);
    this.width = width;
    this.count = values / width;
    this.bytes = bytes;
    this.view = view;
    this.#offsets = offsets;
  }

  kind(position: number): number {
    return this.bytes[this.#offsets[position] as number] as number;
  }

  /** Of what follows its kind. */
  start(position: number): number {
    return (this.#offsets[position] as number) + 1;
  }

  end(position: number): number {
    return this.#offsets[position + 1] as number;
  }

  /** An integer past 2^53 is rounded. */
  number(position: number): number {
    const { view } = this;
    const at = this.start(position);
    if (this.kind(position) === REAL) return view.getFloat64(at, true);
    return view.getInt32(at + 4, true) * 2 ** 32 + view.getUint32(at, true);
  }

  isAscii(position: number): boolean {
    const end = this.end(position);
    let at = this.start(position) + 4;
    let bits = 0;
    for (; at + 4 <= end; at += 4) bits |= this.view.getInt32(at, true);
    while (at < end) bits |= this.view.getUint8(at++);
    return (bits & 0x80808080) === 0;
  }

  /** Text and blobs alike are views of the block. */
  value(position: number): null | bigint | number | Uint8Array {
    const [kind, at, { view }] = [this.kind(position), this.start(position), this];
    if (kind === INTEGER) return view.getBigInt64(at, true);
    if (kind === REAL) return view.getFloat64(at, true);
    return kind === NULL
      ? null
      : new Uint8Array(view.buffer, view.byteOffset + at + 4, this.end(position) - at - 4);
  }
}

import { dataView } from '../../base/bytes.js';
import { compareBytes } from '../../sqlite/collations.js';
import { copyBytes, type PackedRows } from '../../sqlite/packed-rows.js';
import type { Field } from './columns.js';

/** The least and greatest value of each group stay in memory until the file ends, so long ones are not noted. */
const LONGEST_BOUND = 100;

/** A page's bytes, made one at a time in the same memory. */
let page = new DataView(new ArrayBuffer(0));

/** Gathers values in Parquet's PLAIN encoding, and notes their range, by which readers skip row groups. */
export class PlainValues {
  count = 0;
  readonly #rows: PackedRows;
  readonly #field: Field;
  #size: number;
  /** The positions of the least and the greatest value, while they are known. */
  #least = -1;
  #greatest = -1;
  #hasBounds = true;

  /** The values come after `start`. */
  constructor(rows: PackedRows, field: Field, start: Uint8Array) {
    const most = start.length + rows.bytes.length;
    if (page.byteLength < most) page = new DataView(new ArrayBuffer(most));
    copyBytes(dataView(start), 0, start.length, page, 0);
    this.#rows = rows;
    this.#field = field;
    this.#size = start.length;
  }

  /** They are good until the next `PlainValues` is made. */
  get bytes(): Uint8Array {
    return new Uint8Array(page.buffer, 0, this.#size);
  }

  add(position: number): void {
    const rows = this.#rows;
    const [start, end] = [rows.start(position), rows.end(position)];
    if (this.#field === 'real') page.setFloat64(this.#size, rows.number(position), true);
    else copyBytes(rows.view, start, end, page, this.#size);
    this.#size += end - start;
    // Past 2^53 numbers do not tell integers apart.
    this.#hasBounds &&=
      this.#field === 'integer' ? Number.isSafeInteger(rows.number(position)) : end - start <= LONGEST_BOUND;
    if (this.count++ === 0) this.#least = this.#greatest = position;
    else if (!this.#hasBounds) return;
    else if (this.#compare(position, this.#greatest) > 0) this.#greatest = position;
    else if (this.#compare(position, this.#least) < 0) this.#least = position;
  }

  bounds() {
    if (!this.#hasBounds || this.count === 0) return {};
    const rows = this.#rows;
    // Parquet wants a zero at either end to cover both signs.
    if (this.#field === 'real')
      return { min_value: rows.number(this.#least) || -0, max_value: rows.number(this.#greatest) || 0 };
    // A view would take its whole block along to the other thread.
    const [least, greatest] = [this.#least, this.#greatest].map((position) => {
      const value = rows.value(position) as bigint | Uint8Array;
      return typeof value === 'bigint' ? value : value.slice();
    });
    return { min_value: least, max_value: greatest };
  }

  #compare(a: number, b: number): number {
    const rows = this.#rows;
    if (this.#field === 'integer' || this.#field === 'real') return rows.number(a) - rows.number(b);
    return compareBytes(
      rows.bytes,
      rows.start(a) + 4,
      rows.end(a),
      rows.bytes,
      rows.start(b) + 4,
      rows.end(b),
    );
  }
}

// SQLite's cell and record formats. Unlike read-ahead's guesses, these are exact, and refuse what is damaged.

import { dataView } from '../base/bytes.js';
import { LitetapError } from '../base/errors.js';

export const INDEX_INTERIOR = 2;
export const TABLE_INTERIOR = 5;
export const INDEX_LEAF = 10;
export const TABLE_LEAF = 13;

const INTEGER_SIZES = [0, 1, 2, 3, 4, 6, 8];

/** Text as it is stored, in the database's encoding. It need not be valid. */
export class Text {
  constructor(readonly bytes: Uint8Array) {}
}

/** INTEGER is bigint, and REAL is number. */
export type Value = null | bigint | number | Text | Uint8Array;

export interface Cell {
  /** 0 outside a rowid table. */
  readonly rowid: bigint;
  readonly size: number;
  /** The part of the payload that is on the page. */
  readonly local: Uint8Array;
  /** The first page of the rest, if there is any. */
  readonly overflow: number | undefined;
}

export function malformed(what: string): LitetapError {
  return new LitetapError('DATABASE_CORRUPT', `the database is malformed: ${what}; run \`litetap verify\``);
}

class Reader {
  constructor(
    readonly bytes: Uint8Array,
    public at: number,
  ) {}

  byte(): number {
    const byte = this.bytes[this.at++];
    if (byte === undefined) throw malformed('a row runs past its end');
    return byte;
  }

  /** For sizes, which are far below 2^53. */
  varint(): number {
    let value = 0;
    for (let i = 0; i < 8; i++) {
      const byte = this.byte();
      value = value * 128 + (byte & 127);
      if (byte < 128) return value;
    }
    return value * 256 + this.byte();
  }

  rowid(): bigint {
    const start = this.at;
    const rough = this.varint();
    if (Number.isSafeInteger(rough)) return BigInt(rough);
    let value = 0n;
    for (const [i, byte] of this.bytes.subarray(start, this.at).entries())
      value = i === 8 ? (value << 8n) | BigInt(byte) : (value << 7n) | BigInt(byte & 127);
    return BigInt.asIntN(64, value);
  }

  take(length: number): Uint8Array {
    if (this.at + length > this.bytes.length) throw malformed('a row runs past its end');
    this.at += length;
    return this.bytes.subarray(this.at - length, this.at);
  }

  uint(size: number): number {
    let value = 0;
    for (let i = 0; i < size; i++) value = value * 256 + this.byte();
    return value;
  }
}

/** A page of a B-tree. */
export class Node {
  readonly type: number;
  readonly cellCount: number;
  readonly #bytes: Uint8Array;
  readonly #header: number;

  /** `bytes` ends where the page's reserved space begins. */
  constructor(bytes: Uint8Array, page: number) {
    this.#bytes = bytes;
    this.#header = page === 1 ? 100 : 0;
    this.type = bytes[this.#header] ?? 0;
    this.cellCount = new Reader(bytes, this.#header + 3).uint(2);
  }

  get isInterior(): boolean {
    return this.type === INDEX_INTERIOR || this.type === TABLE_INTERIOR;
  }

  /** Whether its cells have a payload. */
  get holdsRows(): boolean {
    return this.type === TABLE_LEAF || this.type === INDEX_LEAF || this.type === INDEX_INTERIOR;
  }

  /** From 0 to `cellCount`. */
  child(index: number): number {
    return (index < this.cellCount ? this.#seek(index) : new Reader(this.#bytes, this.#header + 8)).uint(4);
  }

  cell(index: number): Cell {
    const reader = this.#seek(index);
    if (this.isInterior) reader.at += 4;
    const size = reader.varint();
    const rowid = this.type === TABLE_LEAF ? reader.rowid() : 0n;
    const usable = this.#bytes.length;
    const most = this.type === TABLE_LEAF ? usable - 35 : Math.floor(((usable - 12) * 64) / 255) - 23;
    if (size <= most) return { rowid, size, local: reader.take(size), overflow: undefined };
    const least = Math.floor(((usable - 12) * 32) / 255) - 23;
    const filling = least + ((size - least) % (usable - 4));
    const local = reader.take(filling <= most ? filling : least);
    return { rowid, size, local, overflow: reader.uint(4) };
  }

  cells(): Cell[] {
    return this.holdsRows ? Array.from({ length: this.cellCount }, (_, index) => this.cell(index)) : [];
  }

  #seek(index: number): Reader {
    const reader = new Reader(this.#bytes, this.#header + (this.isInterior ? 12 : 8) + 2 * index);
    reader.at = reader.uint(2);
    return reader;
  }
}

export function decodeRecord(payload: Uint8Array): Value[] {
  const types = new Reader(payload, 0);
  const body = new Reader(payload, types.varint());
  const values: Value[] = [];
  for (const end = body.at; types.at < end; ) values.push(decodeField(types.varint(), body));
  return values;
}

export function decodeVarints(bytes: Uint8Array): number[] {
  const values: number[] = [];
  for (const reader = new Reader(bytes, 0); reader.at < bytes.length; ) values.push(reader.varint());
  return values;
}

function decodeField(type: number, body: Reader): Value {
  if (type >= 12) {
    const bytes = body.take(Math.floor((type - 12) / 2));
    return type % 2 ? new Text(bytes) : bytes;
  }
  if (type === 0) return null;
  if (type === 8 || type === 9) return BigInt(type - 8);
  if (type === 6) return dataView(body.take(8)).getBigInt64(0);
  if (type === 7) {
    const real = dataView(body.take(8)).getFloat64(0);
    return Number.isNaN(real) ? null : real;
  }
  const size = INTEGER_SIZES[type];
  if (size === undefined) throw malformed(`a value has the reserved type ${type}`);
  return BigInt.asIntN(8 * size, BigInt(body.uint(size)));
}

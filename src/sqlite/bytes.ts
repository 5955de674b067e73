// The integers of SQLite's file format. Bytes past the end read as zeros.
import { LitetapError } from '../base/errors.js';

export const uint16At = (bytes: Uint8Array, at: number) =>
  ((bytes[at] as number) << 8) | (bytes[at + 1] as number);
export const uint32At = (bytes: Uint8Array, at: number) =>
  ((uint16At(bytes, at) << 16) | uint16At(bytes, at + 2)) >>> 0;

/** A 64-bit integer from its two halves. */
export function joinHalves(high: number, low: number): bigint {
  return high === 0 ? BigInt(low >>> 0) : (BigInt(high) << 32n) | BigInt(low >>> 0);
}

/** Reads varints into two 32-bit halves, so that none allocates a bigint. */
export class Varint {
  high = 0;
  low = 0;

  /** Gives the offset after it. */
  read(bytes: Uint8Array, start: number): number {
    let at = start;
    let high = 0;
    let low = 0;
    for (let byte = 128; byte >= 128; ) {
      byte = bytes[at++] ?? 0;
      if (at - start === 9) {
        high = (high << 8) | (low >>> 24);
        low = (low << 8) | byte;
        break;
      }
      high = (high << 7) | (low >>> 25);
      low = (low << 7) | (byte & 127);
    }
    this.high = high;
    this.low = low;
    return at;
  }

  /** Unsigned, and exact below 2^53. */
  get size(): number {
    return this.high === 0 ? this.low >>> 0 : (this.high >>> 0) * 2 ** 32 + (this.low >>> 0);
  }
}

export function decodeVarints(bytes: Uint8Array): number[] {
  const [varint, values] = [new Varint(), [] as number[]];
  for (let at = 0; at < bytes.length; values.push(varint.size)) {
    at = varint.read(bytes, at);
    if (at > bytes.length) throw malformed('a row runs past its end');
  }
  return values;
}

export function malformed(what: string): LitetapError {
  return new LitetapError('DATABASE_CORRUPT', `the database is malformed: ${what}; run \`litetap verify\``);
}

// SQLite's own collations, on stretches of bytes so that no comparison allocates.

/** Compares `a` from `i` to `aEnd` with `b` from `j` to `bEnd`. */
export type CompareBytes = (
  a: Uint8Array,
  i: number,
  aEnd: number,
  b: Uint8Array,
  j: number,
  bEnd: number,
) => number;

const SPACE = 32;

export const compareBytes: CompareBytes = (a, i, aEnd, b, j, bEnd) => {
  const length = Math.min(aEnd - i, bEnd - j);
  for (let k = 0; k < length; k++) {
    const difference = (a[i + k] as number) - (b[j + k] as number);
    if (difference !== 0) return difference;
  }
  return aEnd - i - (bEnd - j);
};

const foldByte = (byte: number) => (byte >= 65 && byte <= 90 ? byte + 32 : byte);

const noCase: CompareBytes = (a, i, aEnd, b, j, bEnd) => {
  const length = Math.min(aEnd - i, bEnd - j);
  for (let k = 0; k < length; k++) {
    const difference = foldByte(a[i + k] as number) - foldByte(b[j + k] as number);
    if (difference !== 0) return difference;
    // SQLite looks no further than a NUL.
    if (a[i + k] === 0) break;
  }
  return aEnd - i - (bEnd - j);
};

const rightTrimmed: CompareBytes = (a, i, aEnd, b, j, bEnd) =>
  compareBytes(a, i, trimmedEnd(a, i, aEnd), b, j, trimmedEnd(b, j, bEnd));

function trimmedEnd(bytes: Uint8Array, start: number, end: number): number {
  let at = end;
  while (at > start && bytes[at - 1] === SPACE) at--;
  return at;
}

/** NOCASE and RTRIM work on UTF-8, whatever the database's encoding. */
export const BUILT_IN_COLLATIONS: ReadonlyMap<string, CompareBytes> = new Map([
  ['binary', compareBytes],
  ['nocase', noCase],
  ['rtrim', rightTrimmed],
]);

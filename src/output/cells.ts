/** One of SQLite's values, or a report's yes or no. */
export type Cell = null | number | bigint | string | Uint8Array | boolean;

/** Turns rows into text. It may hold rows back, until `end` at the latest. */
export interface Formatter {
  row(cells: readonly Cell[]): string;
  end(): string;
  /** Only formats without a header can change columns between rows. */
  setColumns?(columns: readonly string[]): void;
}

/** A value that is not text, as SQL spells it. */
export function literal(cell: Exclude<Cell, string>): string {
  if (cell === null) return 'NULL';
  if (cell instanceof Uint8Array) return `x'${bufferOf(cell).toString('hex')}'`;
  return typeof cell === 'number' ? numberText(cell) : String(cell);
}

/**
 * A number that reads back as itself, in JSON, CSV and SQL. Past 2^53 it is a REAL, which `String` would pad with
 * zeros into what looks like another integer.
 */
export function numberText(value: number): string {
  // As SQLite writes infinity.
  if (!Number.isFinite(value)) return `${value < 0 ? '-' : ''}9e999`;
  if (Object.is(value, -0)) return '-0.0';
  return Math.abs(value) > Number.MAX_SAFE_INTEGER ? value.toExponential() : String(value);
}

export function bufferOf(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

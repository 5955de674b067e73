/** A REAL such as 10.0, which as a number would be written like the INTEGER 10. */
export class WholeReal {
  constructor(readonly value: number) {}
}

/** One of SQLite's values, or a report's count or its yes or no. */
export type Cell = null | number | bigint | WholeReal | string | Uint8Array | boolean;

/** The cell for a value that was read with `integers: 'bigint'`, so that a number is a REAL. */
export function cellOf(value: Cell): Cell {
  if (typeof value === 'bigint') return Number.isSafeInteger(Number(value)) ? Number(value) : value;
  return Number.isSafeInteger(value) && !Object.is(value, -0) ? new WholeReal(value as number) : value;
}

/** As `cellOf`, for a row of either shape. */
export function cellsOf<Row extends object>(row: Row): Record<keyof Row, Cell> {
  if (Array.isArray(row)) return row.map(cellOf) as Record<keyof Row, Cell>;
  const cells = { ...row } as Record<keyof Row, Cell>;
  for (const name in cells) cells[name] = cellOf(cells[name]);
  return cells;
}

/** Turns rows into text. It may hold rows back, until `end` at the latest. */
export interface Formatter {
  row(cells: readonly Cell[]): string;
  end(): string;
  /** Gives the rows that a table holds back to size its columns, and holds no more. */
  flush?(): string;
  /** Only formats without a header can change columns between rows. */
  setColumns?(columns: readonly string[]): void;
}

/** A value that is not text, as SQL spells it. */
export function literal(cell: Exclude<Cell, string>): string {
  if (cell === null) return 'NULL';
  if (cell instanceof Uint8Array) return `x'${toHex(cell)}'`;
  if (cell instanceof WholeReal) return `${cell.value}.0`;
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

/** A browser has no `Buffer`, which is much the faster. */
function bufferOf(bytes: Uint8Array): Buffer | undefined {
  return globalThis.Buffer?.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

function toHex(bytes: Uint8Array): string {
  return (
    bufferOf(bytes)?.toString('hex') ??
    Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('')
  );
}

export function toBase64(bytes: Uint8Array): string {
  return (
    bufferOf(bytes)?.toString('base64') ??
    btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(''))
  );
}

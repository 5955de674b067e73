import { type Cell, cellOf, literal, numberText } from '../../output/cells.js';
import type { NamedValues, Value } from '../../service/operations/replies.js';
import { quoteName, quoteText } from '../../sqlite/quoting.js';

export type Kind = 'null' | 'number' | 'text' | 'blob';

export function kindOf(value: Value): Kind {
  if (value === null) return 'null';
  if (typeof value === 'string') return 'text';
  return typeof value === 'object' && '$blob' in value ? 'blob' : 'number';
}

/** Exact: nothing is rounded. A blob is a SQL literal, of at most its first `maxBytes`. */
export function textOf(value: Value, maxBytes = Number.POSITIVE_INFINITY): string {
  if (value === null) return 'NULL';
  if (typeof value === 'string') return value;
  if (typeof value === 'number') return numberText(value);
  if ('$int' in value) return value.$int;
  if ('$float' in value) return value.$float;
  const bytes = atob(value.$blob.slice(0, Math.ceil(maxBytes / 3) * 4));
  return `x'${Array.from(bytes, (byte) => byte.charCodeAt(0).toString(16).padStart(2, '0')).join('')}'`;
}

export function toCell(value: Value): Cell {
  if (value === null || typeof value !== 'object') return value;
  if ('$int' in value) return BigInt(value.$int);
  if ('$float' in value) return cellOf(Number(value.$float));
  return Uint8Array.from(atob(value.$blob), (byte) => byte.charCodeAt(0));
}

/** For a value whose kind is number. */
export function exactNumber(value: Value): number | bigint {
  return value && typeof value === 'object' && '$int' in value ? BigInt(value.$int) : Number(textOf(value));
}

export function valueSql(value: Value): string {
  const cell = toCell(value);
  if (typeof cell !== 'string') return literal(cell);
  const text = quoteText(cell);
  // SQLite stops reading a statement at a NUL.
  return cell.includes('\0') ? `(${text.replaceAll('\0', "' || char(0) || '")})` : text;
}

/** For plotting: null for anything that has no place on an axis. */
export function numberOf(value: Value): number | null {
  const number = kindOf(value) === 'number' ? Number(textOf(value)) : Number.NaN;
  return Number.isFinite(number) ? number : null;
}

/** Whether the column has a number, and nothing else but nulls. */
export function isNumeric(rows: readonly Value[][], column: number): boolean {
  const kinds = new Set(rows.map((row) => kindOf(row[column] ?? null)));
  return kinds.has('number') && !kinds.has('text') && !kinds.has('blob');
}

/** Names one row, as `--rows` does. */
export function selectorOf(table: string, key: NamedValues): string {
  const terms = Object.entries(key).map(([column, value]) => `${quoteName(column)} is ${valueSql(value)}`);
  return `${quoteName(table)} where ${terms.join(' and ')}`;
}

import type { QueryOptions, SqlValue } from './api.js';

/** About what a value weighs in JavaScript beyond its text, with its share of a row. */
const VALUE_BYTES = 24;

/** For litetap's own layers, which count the results of many statements against one budget. */
export interface MeteredOptions extends QueryOptions {
  /** Told the weight of each batch of rows as it arrives. What it throws fails the statement. */
  onBytes?(bytes: number): void;
  /** Is given the pages of `main` that SQLite asked for, beyond those that its connection already held. */
  readonly pagesRead?: Set<number>;
  /** In place of `limits.resultBytes`. */
  readonly maxBytes?: number;
  /** A result past the limits ends there, marked `truncated`, in place of an error. */
  readonly truncate?: boolean;
  /** Each row of an iterator is one value: a block of the true rows, as sqlite/packed-rows.ts has them. */
  readonly packed?: boolean;
}

/** About how much memory `values` take. */
export function weightOf(values: readonly SqlValue[]): number {
  let bytes = values.length * VALUE_BYTES;
  for (const value of values)
    if (typeof value === 'string' || value instanceof Uint8Array) bytes += value.length;
  return bytes;
}

/** Adds the rows in `values`, which holds them one after another, to `rows`. */
export function appendRows<T>(
  rows: T[],
  values: readonly SqlValue[],
  columns: readonly string[],
  mode: QueryOptions['rowMode'],
): T[] {
  const width = columns.length;
  // Copying a template is quicker for many rows, and makes a column named __proto__ an ordinary property.
  const isCopied =
    mode !== 'array' && (values.length > width || columns.some((name) => name in Object.prototype));
  const template = isCopied && Object.fromEntries(columns.map((name) => [name, null]));
  for (let at = 0; width > 0 && at < values.length; at += width) {
    if (mode === 'array') {
      rows.push(values.slice(at, at + width) as T);
      continue;
    }
    const row: Record<string, SqlValue | undefined> = template ? { ...template } : {};
    for (let column = 0; column < width; column++) row[columns[column] as string] = values[at + column];
    rows.push(row as T);
  }
  return rows;
}

import type { QueryOptions, SqlValue } from './api.js';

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

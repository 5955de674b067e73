// SQLite's values in JSON. Those that JSON lacks are objects with one `$` key, and a whole REAL keeps its `.0`.

import { invalid } from '../../base/errors.js';
import type { Parameter, Parameters, SqlValue } from '../../client/api.js';
import { cellOf } from '../../output/cells.js';
import { jsonValue } from '../../output/json.js';
import type { Reservation } from './memory.js';
import type {
  DashboardAnswer,
  DiffRows,
  NamedValues,
  RowChange,
  Rows,
  RowVersions,
  Series,
} from './replies.js';

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** `Buffer.from` would skip what it cannot read. */
export function fromBase64(text: unknown, what: string): Uint8Array {
  const digits = typeof text === 'string' ? text.replace(/={1,2}$/, '') : '=';
  if (/[^\w+/-]/.test(digits) || digits.length % 4 === 1) throw invalid(`${what} is not valid base64`);
  return new Uint8Array(Buffer.from(digits, 'base64'));
}

export function fromDigits(text: unknown, what: string): bigint {
  if (typeof text === 'string' && /^-?\d{1,19}$/.test(text)) return BigInt(text);
  throw invalid(`${what} must be a 64-bit integer as a string of digits`);
}

/** With a bigint for each INTEGER, and a number for each REAL. */
export function decodeParams(given: unknown): Parameters | undefined {
  if (given === undefined || given === null) return undefined;
  if (Array.isArray(given)) return given.map((json, index) => decodeValue(json, `parameter ${index + 1}`));
  if (!isRecord(given)) throw invalid('params must be an array, or an object of named values');
  const entries = Object.entries(given).map(([name, json]) => [name, decodeValue(json, `parameter ${name}`)]);
  return Object.fromEntries(entries);
}

function decodeValue(value: unknown, what: string): Parameter {
  if (typeof value === 'boolean' || Number.isSafeInteger(value)) return BigInt(value as boolean | number);
  if (typeof value === 'number' && Math.abs(value) >= 2 ** 53 && Math.abs(value) <= 2 ** 63) {
    throw invalid(`${what} may have lost digits as a JSON number; send { "$int": "…" } or { "$float": "…" }`);
  }
  if (typeof value !== 'object' || value === null) return value as Parameter;
  const [[tag, text] = [], ...others] = Object.entries(value);
  if (others.length === 0) {
    if (tag === '$int') return fromDigits(text, what);
    if (tag === '$blob') return fromBase64(text, what);
    if (tag === '$float' && typeof text === 'string' && text.trim() && !Number.isNaN(Number(text)))
      return Number(text);
  }
  throw invalid(
    `${what} must be null, a number, text, a boolean, or one of $int, $blob and $float with a string`,
  );
}

export function valueJson(value: SqlValue = null): string {
  const cell = cellOf(value);
  if (typeof cell === 'bigint') return `{"$int":"${cell}"}`;
  if (typeof cell === 'number' && !Number.isFinite(cell)) return `{"$float":"${cell}"}`;
  return typeof cell === 'string' ? JSON.stringify(cell) : jsonValue(cell);
}

/** An object of `written` fields, which are JSON already, and then of `others`. */
export function objectJson(written: Record<string, string>, others: object = {}): string {
  let fields = '';
  for (const name of Object.keys(written)) fields += `,${JSON.stringify(name)}:${written[name]}`;
  const rest = JSON.stringify(others).slice(1);
  return `{${fields.slice(1)}${fields && rest !== '}' ? ',' : ''}${rest}`;
}

export function namedJson(row: NamedValues<SqlValue> | null): string {
  if (!row) return 'null';
  return objectJson(Object.fromEntries(Object.entries(row).map(([name, value]) => [name, valueJson(value)])));
}

/** As objects, the last of two columns with one name wins. */
export function rowsJson(
  memory: Reservation,
  { columns, rows, ...others }: Rows<SqlValue>,
  rowMode: 'object' | 'array' = 'array',
): string {
  const keys = [...new Map(columns.map((name, index) => [`${JSON.stringify(name)}:`, index]))];
  const texts = memory.encode(rows, (row) =>
    rowMode === 'array'
      ? `[${row.map(valueJson).join()}]`
      : `{${keys.map(([key, index]) => key + valueJson(row[index])).join()}}`,
  );
  return objectJson({ columns: JSON.stringify(columns), rows: `[${texts.join()}]` }, others);
}

export function dashboardJson(memory: Reservation, { panels, ...others }: DashboardAnswer<SqlValue>): string {
  const texts = panels.map((panel) => ('rows' in panel ? rowsJson(memory, panel) : JSON.stringify(panel)));
  return objectJson({ panels: `[${texts.join()}]` }, others);
}

export function changeJson({
  key,
  old,
  new: next,
  ...others
}: Pick<RowChange<SqlValue>, 'key' | 'old' | 'new'>): string {
  return objectJson({ key: namedJson(key), old: namedJson(old), new: namedJson(next) }, others);
}

export function changesJson(memory: Reservation, { rows, ...others }: DiffRows<SqlValue>): string {
  return objectJson({ rows: `[${memory.encode(rows, changeJson).join()}]` }, others);
}

export function versionsJson(memory: Reservation, { versions, ...others }: RowVersions<SqlValue>): string {
  return objectJson({ versions: `[${memory.encode(versions, changeJson).join()}]` }, others);
}

export function seriesJson(memory: Reservation, { rows, ...others }: Series<SqlValue>): string {
  const texts = memory.encode(rows, ({ values, ...point }) =>
    values
      ? objectJson({ values: `[${values.map(valueJson).join()}]` }, point)
      : JSON.stringify({ values, ...point }),
  );
  return objectJson({ rows: `[${texts.join()}]` }, others);
}

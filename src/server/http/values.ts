// SQLite's values in JSON. Those that JSON lacks are objects with one `$` key.
import type { Parameter, Parameters, Result, SqlValue } from '../../client/api.js';
import { invalid } from './failures.js';

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function toBase64(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('base64');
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

function encodeValue(value: SqlValue): unknown {
  if (typeof value === 'bigint') return { $int: String(value) };
  if (typeof value === 'number') return Number.isFinite(value) ? value : { $float: String(value) };
  return value instanceof Uint8Array ? { $blob: toBase64(value) } : value;
}

/** Only the rows that need it are copied: a replacer function would be several times slower. */
function encodeRow(row: object): unknown {
  const values: SqlValue[] = Array.isArray(row) ? row : Object.values(row);
  if (values.every((value) => encodeValue(value) === value)) return row;
  if (Array.isArray(row)) return row.map(encodeValue);
  return Object.fromEntries(Object.entries(row).map(([name, value]) => [name, encodeValue(value)]));
}

export function encodeResult({ columns, rows, txid, time, stats }: Result<object>): string {
  const durationMs = Math.round(stats.durationMs * 1000) / 1000;
  return JSON.stringify({ columns, rows: rows.map(encodeRow), txid, time, stats: { ...stats, durationMs } });
}

export function decodeParams(params: unknown): Parameters | undefined {
  if (params === undefined || params === null) return undefined;
  if (Array.isArray(params)) return params.map((value, i) => decodeValue(value, `parameter ${i + 1}`));
  if (!isRecord(params)) throw invalid('params must be an array, or an object of named values');
  return Object.fromEntries(
    Object.entries(params).map(([name, value]) => [name, decodeValue(value, `parameter ${name}`)]),
  );
}

function decodeValue(value: unknown, what: string): Parameter {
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

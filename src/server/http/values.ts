// SQLite's values in JSON. Those that JSON lacks are objects with one `$` key.
import type { Parameter, Parameters, Result } from '../../client/api.js';
import { cellsOf, numberText, WholeReal } from '../../output/cells.js';
import { jsonValue } from '../../output/json.js';
import { invalid } from './failures.js';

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

/** Whether `JSON.stringify` writes it, and all that it holds, so that it reads back the same. */
function isPlain(value: unknown): boolean {
  if (typeof value === 'number') return Math.abs(value) <= Number.MAX_SAFE_INTEGER && !Object.is(value, -0);
  if (typeof value !== 'object' || value === null) return typeof value !== 'bigint';
  if (value instanceof Uint8Array || value instanceof WholeReal) return false;
  return (Array.isArray(value) ? value : Object.values(value)).every(isPlain);
}

/** A reply that holds SQLite's values. Only the parts that need it are written here: a replacer is several times slower. */
export function toJson(value: unknown): string {
  if (isPlain(value)) return JSON.stringify(value);
  if (typeof value === 'bigint')
    return Number.isSafeInteger(Number(value)) ? String(value) : `{"$int":"${value}"}`;
  if (typeof value === 'number') return Number.isFinite(value) ? numberText(value) : `{"$float":"${value}"}`;
  if (value instanceof Uint8Array || value instanceof WholeReal) return jsonValue(value);
  if (Array.isArray(value)) return `[${value.map(toJson).join()}]`;
  const fields = Object.entries(value as object).filter(([, field]) => field !== undefined);
  return `{${fields.map(([name, field]) => `${JSON.stringify(name)}:${toJson(field)}`).join()}}`;
}

/** A result as it is sent. It must have been read with `integers: 'bigint'`. */
export function resultFields<T extends Result<object>>(result: T) {
  const { columns, rows, txid, time, stats, ...others } = result;
  const durationMs = Math.round(stats.durationMs * 1000) / 1000;
  return { columns, rows: rows.map(cellsOf), txid, time, stats: { ...stats, durationMs }, ...others };
}

/** For `integers: 'bigint'`, in which a number is bound as a REAL. */
export function decodeParams(given: unknown): Parameters | undefined {
  if (given === undefined || given === null) return undefined;
  if (typeof given !== 'object') throw invalid('params must be an array, or an object of named values');
  if (Array.isArray(given)) return given.map((json, index) => decodeValue(json, `parameter ${index + 1}`));
  const named = Object.entries(given).map(([name, json]) => [name, decodeValue(json, `parameter ${name}`)]);
  return Object.fromEntries(named);
}

function decodeValue(value: unknown, what: string): Parameter {
  if (typeof value === 'number' && Math.abs(value) >= 2 ** 53 && Math.abs(value) <= 2 ** 63) {
    throw invalid(`${what} may have lost digits as a JSON number; send { "$int": "…" } or { "$float": "…" }`);
  }
  if (Number.isSafeInteger(value)) return BigInt(value as number);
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

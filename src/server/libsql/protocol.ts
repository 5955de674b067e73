// Hrana over HTTP, in JSON: docs/HRANA_3_SPEC.md and HTTP_V1_SPEC.md in tursodatabase/libsql.

import type { IncomingHttpHeaders } from 'node:http';
import { invalid, LitetapError } from '../../base/errors.js';
import type { Description, Parameter, Parameters, SqlValue } from '../../client/api.js';
import { numberText, toBase64 } from '../../output/cells.js';
import { quote } from '../../service/operations/failure.js';
import { fromBase64, fromDigits, isRecord } from '../../service/operations/json.js';
import type { Reservation } from '../../service/operations/memory.js';
import type { Answer } from '../../service/operations/replies.js';
import { type HttpError, toHttpError } from '../http/failures.js';
import { type DeclaredTypes, fitTo } from './column-types.js';

export type Message = Record<string, unknown>;
export type Typed<T> = T & { readonly types: DeclaredTypes };

const DEEPEST_CONDITION = 32;
/** Clients know these by SQLite's names. */
const SQLITE_CODES: Readonly<Record<string, string>> = {
  SQL_ERROR: 'SQLITE_ERROR',
  READ_ONLY: 'SQLITE_READONLY',
  DATABASE_CORRUPT: 'SQLITE_CORRUPT',
};

/** Where a client needs other answers than the rest. */
export interface Quirks {
  /** The JSON parsers of Go and Rust reject the whole reply for one `1e999`. */
  readonly readsInfinity: boolean;
  /** Go's `database/sql` ends the stream between two statements, and the first one's request does not show it. */
  readonly dropsStreams: boolean;
  /** Of an HTTP error, Go's driver shows only a field called `error`. */
  readonly needsErrorField: boolean;
}

/** Go's driver and Rust's, which Python's `libsql` wraps, name themselves in a header. */
export function quirksOf(headers: IncomingHttpHeaders): Quirks {
  const client = String(headers['x-libsql-client-version'] ?? '');
  const isGo = client.startsWith('libsql-remote-go');
  return { readsInfinity: !client.startsWith('libsql-remote-'), dropsStreams: isGo, needsErrorField: isGo };
}

export function asMessage(value: unknown, what: string): Message {
  if (isRecord(value)) return value;
  throw invalid(`${what} must be an object`);
}

export function asMessages(value: unknown, what: string): Message[] {
  if (Array.isArray(value)) return value.map((item) => asMessage(item, `each of ${what}`));
  throw invalid(`${what} must be an array`);
}

export function decodeArguments(statement: Message): Parameters {
  const positional = asMessages(statement.args ?? [], 'args').map(decodeValue);
  const named = asMessages(statement.named_args ?? [], 'named_args');
  if (named.length === 0) return positional;
  if (positional.length > 0) throw invalid('give a statement args or named_args, not both');
  return Object.fromEntries(
    named.map(({ name, value }) => {
      if (typeof name !== 'string') throw invalid('each of named_args must have a name');
      return [name, decodeValue(asMessage(value, 'a value'))];
    }),
  );
}

function decodeValue({ type, value, base64 }: Message): Parameter {
  if (type === 'null') return null;
  if (type === 'integer')
    return fromDigits(Number.isSafeInteger(value) ? String(value) : value, 'an integer');
  if (type === 'blob') return fromBase64(base64, 'a blob');
  if (type === 'float' && typeof value === 'number') return value;
  if (type === 'text' && typeof value === 'string') return value;
  throw invalid(`an argument of type ${quote(type)} is not a valid null, integer, float, text or blob`);
}

/** `outcomes` has, for each step so far, whether it succeeded, or nothing if it was skipped. */
export function holds(
  condition: Message,
  state: { outcomes: readonly (boolean | undefined)[]; isAutocommit: boolean },
  depth = 0,
): boolean {
  if (depth > DEEPEST_CONDITION) throw invalid(`conditions may nest ${DEEPEST_CONDITION} deep at most`);
  const inner = (other: Message) => holds(other, state, depth + 1);
  const { type, step } = condition;
  switch (type) {
    case 'ok':
    case 'error':
      if (typeof step !== 'number' || !(step in state.outcomes))
        throw invalid('a condition must name an earlier step');
      return state.outcomes[step] === (type === 'ok');
    case 'not':
      return !inner(asMessage(condition.cond, 'cond'));
    case 'and':
      return asMessages(condition.conds, 'conds').every(inner);
    case 'or':
      return asMessages(condition.conds, 'conds').some(inner);
    case 'is_autocommit':
      return state.isAutocommit;
    default:
      throw invalid(`there is no condition of type ${quote(type)}`);
  }
}

/** A statement's result, with its parts already in JSON. */
export interface Encoded {
  readonly cols: string;
  readonly rows: readonly string[];
  readonly durationMs: number;
}

/** Written as text, because an infinity is `1e999`, which `JSON.stringify` cannot give. */
function encodeValue(value: SqlValue, { readsInfinity }: Quirks): string {
  if (value === null) return '{"type":"null"}';
  if (typeof value === 'bigint') return `{"type":"integer","value":"${value}"}`;
  if (typeof value === 'string') return `{"type":"text","value":${JSON.stringify(value)}}`;
  // Go's driver takes a padded blob for NULL.
  if (typeof value !== 'number') return `{"type":"blob","base64":"${toBase64(value).replace(/==?$/, '')}"}`;
  if (Number.isFinite(value)) return `{"type":"float","value":${numberText(value)}}`;
  if (readsInfinity) return `{"type":"float","value":${value < 0 ? '-' : ''}1e999}`;
  const advice = 'cast that column to text, or filter it out';
  throw new LitetapError(
    'UNSUPPORTED',
    `the result holds an infinity, which this client cannot read; ${advice}`,
  );
}

function toColumns(names: readonly string[], types: DeclaredTypes) {
  return names.map((name, i) => ({ name, decltype: types[i] ?? null }));
}

export function encode(
  result: Typed<Answer<SqlValue>>,
  wantsRows: boolean,
  quirks: Quirks,
  memory: Reservation,
): Encoded {
  const { columns, rows, types, stats } = result;
  return {
    cols: JSON.stringify(toColumns(columns, fitTo(types, rows))),
    rows: memory.encode(
      wantsRows ? rows : [],
      (row) => `[${row.map((value) => encodeValue(value, quirks)).join()}]`,
    ),
    durationMs: stats.durationMs,
  };
}

const NO_CHANGES = '"affected_row_count":0,"last_insert_rowid":null';

export function resultJson({ cols, rows, durationMs }: Encoded): string {
  const cost = `"rows_read":${rows.length},"rows_written":0,"query_duration_ms":${durationMs.toFixed(3)}`;
  return `{"cols":${cols},"rows":[${rows.join()}],${NO_CHANGES},${cost}}`;
}

function errorFields(error: unknown) {
  const { code, message } = toHttpError(error);
  return { message, code: SQLITE_CODES[code] ?? code };
}

export function errorJson(error: unknown): string {
  return JSON.stringify(errorFields(error));
}

/** The body of an HTTP error. */
export function refusalJson(error: unknown, { needsErrorField }: Quirks): string {
  const fields = errorFields(error);
  return JSON.stringify(needsErrorField ? { ...fields, error: fields.message } : fields);
}

export function descriptionJson(description: Typed<Description>): string {
  const { parameters, columns, types, isExplain, readOnly } = description;
  const params = parameters.map((name) => ({ name }));
  return JSON.stringify({
    params,
    cols: toColumns(columns, types),
    is_explain: isExplain,
    is_readonly: readOnly,
  });
}

export type Failure = LitetapError | HttpError;

/** A statement's outcome. A step of a batch that was skipped has neither. */
export interface Step {
  readonly result?: Encoded;
  readonly error?: Failure;
}

export function resultOf({ result, error }: Step): Encoded {
  if (result) return result;
  throw error;
}

export function batchJson(steps: readonly Step[]): string {
  const results = steps.map(({ result }) => (result ? resultJson(result) : 'null'));
  const errors = steps.map(({ error }) => (error ? errorJson(error) : 'null'));
  return `{"step_results":[${results.join()}],"step_errors":[${errors.join()}]}`;
}

export function cursorLines(steps: readonly Step[]): string[] {
  return steps.flatMap(({ result, error }, step) => {
    if (!result) return error ? [`{"type":"step_error","step":${step},"error":${errorJson(error)}}`] : [];
    return [
      `{"type":"step_begin","step":${step},"cols":${result.cols}}`,
      ...result.rows.map((row) => `{"type":"row","row":${row}}`),
      `{"type":"step_end",${NO_CHANGES}}`,
    ];
  });
}

// Hrana over HTTP, in JSON: docs/HRANA_3_SPEC.md in tursodatabase/libsql.
import type { Description, Parameter, Parameters, Result, SqlValue } from '../../client/api.js';
import { invalid, quote, toHttpError } from '../http/failures.js';
import { fromBase64, fromDigits, isRecord, toBase64 } from '../http/values.js';

export type Message = Record<string, unknown>;

const DEEPEST_CONDITION = 32;
/** Clients know these by SQLite's names. */
const SQLITE_CODES: Readonly<Record<string, string>> = {
  SQL_ERROR: 'SQLITE_ERROR',
  READ_ONLY: 'SQLITE_READONLY',
  DATABASE_CORRUPT: 'SQLITE_CORRUPT',
};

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
function encodeValue(value: SqlValue): string {
  if (value === null) return '{"type":"null"}';
  if (typeof value === 'bigint') return `{"type":"integer","value":"${value}"}`;
  if (typeof value === 'number')
    return `{"type":"float","value":${String(value).replace('Infinity', '1e999')}}`;
  if (typeof value === 'string') return `{"type":"text","value":${JSON.stringify(value)}}`;
  return `{"type":"blob","base64":"${toBase64(value)}"}`;
}

const toColumns = (names: readonly string[]) => names.map((name) => ({ name, decltype: null }));

export function encode({ columns, rows, stats }: Result<SqlValue[]>, wantsRows: boolean): Encoded {
  return {
    cols: JSON.stringify(toColumns(columns)),
    rows: wantsRows ? rows.map((row) => `[${row.map(encodeValue).join()}]`) : [],
    durationMs: stats.durationMs,
  };
}

const NO_CHANGES = '"affected_row_count":0,"last_insert_rowid":null';

export function resultJson({ cols, rows, durationMs }: Encoded): string {
  const cost = `"rows_read":${rows.length},"rows_written":0,"query_duration_ms":${durationMs.toFixed(3)}`;
  return `{"cols":${cols},"rows":[${rows.join()}],${NO_CHANGES},${cost}}`;
}

export function errorJson(error: unknown): string {
  const { code, message } = toHttpError(error);
  return JSON.stringify({ message, code: SQLITE_CODES[code] ?? code });
}

export function descriptionJson({ parameters, columns, isExplain, readOnly }: Description): string {
  const params = parameters.map((name) => ({ name }));
  return JSON.stringify({ params, cols: toColumns(columns), is_explain: isExplain, is_readonly: readOnly });
}

/** A step of a batch that was skipped has neither. */
export interface Step {
  readonly result?: Encoded;
  readonly error?: string;
}

export function batchJson(steps: readonly Step[]): string {
  const results = steps.map(({ result }) => (result ? resultJson(result) : 'null'));
  return `{"step_results":[${results.join()}],"step_errors":[${steps.map(({ error }) => error ?? 'null').join()}]}`;
}

export function cursorLines(steps: readonly Step[]): string[] {
  return steps.flatMap(({ result, error }, step) => {
    if (!result) return error ? [`{"type":"step_error","step":${step},"error":${error}}`] : [];
    return [
      `{"type":"step_begin","step":${step},"cols":${result.cols}}`,
      ...result.rows.map((row) => `{"type":"row","row":${row}}`),
      `{"type":"step_end",${NO_CHANGES}}`,
    ];
  });
}

// Answers as text for a model: compact JSON, of a size that suits its context, which says where it was cut.
import type { ErrorCode, LitetapError } from '../base/errors.js';
import type { SqlValue } from '../client/api.js';
import { failureOf } from '../service/operations/failure.js';
import { objectJson, valueJson } from '../service/operations/json.js';
import type { NamedValues } from '../service/operations/replies.js';

/** About 6,000 tokens. */
export const MOST_CHARACTERS = 24_000;
const LONGEST_TEXT = 2000;
const LONGEST_BLOB = 64;

const ADVICE: Partial<Record<ErrorCode, string>> = {
  SQL_ERROR: 'The dialect is SQLite. The schema tool gives the tables and columns.',
  READ_ONLY: 'This is a backup, and only queries that read can run.',
  FORBIDDEN: 'The schema tool shows what this role may read. Asking in another way will not change that.',
  INVALID_TIME: 'Write a point as "2025-03-09T14:05Z", "2 hours ago" or "txid:4d2".',
  POINT_UNAVAILABLE: 'The status tool gives the earliest point.',
  REPLICA_EMPTY: 'The databases tool gives the names.',
  REPLICA_GAP: 'The status tool shows the gaps. A point before them can still be read, with at.',
  TIMEOUT: 'Narrow it with a condition on a key, or a shorter span of time.',
  LIMIT_EXCEEDED: 'Ask for less at a time.',
};

export function errorText(error: LitetapError): string {
  const { code, message } = failureOf(error);
  if (code === 'NEEDS_CONNECTION')
    return `${code}: each query stands alone; use a WITH clause in place of a temp table`;
  const advice = ADVICE[error.code] ?? (error.retryable ? 'Try again in a moment.' : undefined);
  return `${code}: ${message}${advice ? `\n${advice}` : ''}`;
}

export function shortJson(value: SqlValue | undefined): string {
  if (value instanceof Uint8Array && value.length > LONGEST_BLOB)
    return `"[cut: a blob of ${value.length} bytes]"`;
  if (typeof value !== 'string' || value.length <= LONGEST_TEXT) return valueJson(value);
  return JSON.stringify(
    `${value.slice(0, LONGEST_TEXT)}… [cut: ${value.length} characters in all; see substr()]`,
  );
}

export function rowJson(values: readonly SqlValue[]): string {
  return `[${values.map(shortJson).join()}]`;
}

/** Of the columns that `names` has, or else of all. */
export function recordJson(row: NamedValues<SqlValue>, names: readonly string[] = Object.keys(row)): string {
  return objectJson(Object.fromEntries(names.map((name) => [name, shortJson(row[name])])));
}

export interface Listing<T> {
  /** The field that holds the items. */
  readonly name: string;
  readonly items: readonly T[];
  toJson(item: T): string;
  /** Whether there were more than `items` to begin with. */
  readonly hasMore?: boolean;
  /** How to get the rest, when `count` were shown. */
  advice(count: number): string;
}

/** `fields`, and as many of the items as fit, one to a line. */
export function listingText<T>(fields: object, { name, items, toJson, hasMore, advice }: Listing<T>): string {
  const head = JSON.stringify(fields);
  if (head.length > MOST_CHARACTERS)
    return JSON.stringify({ cut: `Even the heading is too long. ${advice(0)}` });
  const lines: string[] = [];
  let room = MOST_CHARACTERS - head.length;
  for (const item of items) {
    const line = toJson(item);
    room -= line.length + 2;
    if (room < 0) break;
    lines.push(line);
  }
  const isCut = hasMore || lines.length < items.length;
  const cut = isCut ? `Only the first ${lines.length} are shown. ${advice(lines.length)}` : undefined;
  const heading = Object.entries({ ...fields, cut }).flatMap(([key, value]) =>
    value === undefined ? [] : [[key, JSON.stringify(value)]],
  );
  return objectJson({ ...Object.fromEntries(heading), [name]: `[${lines.join(',\n')}]` });
}

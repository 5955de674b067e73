// The user's own conditions.
import { hasCode, ignoring } from '../base/errors.js';
import type { Queryable, QueryOptions, SqlValue } from '../client/api.js';
import { conditionQuery, isSchemaMiss } from '../client/condition.js';
import { keywordOf } from '../sqlite/lexer.js';
import { quoteText } from '../sqlite/quoting.js';
import { type Item, itemsOf, textOf, unwrapped } from '../sqlite/schema/syntax.js';
import type { Fault } from './api.js';

/** No SQL starts so: a parameter has no space after its colon. */
const NAME = /^\s*([\p{L}\p{N}][\p{L}\p{N} _.,/%-]*):\s+/u;
const ENDS_COLUMNS = /^(from|where|group|having|window|order|limit|union|intersect|except)$/;
const COMPARES = /^([<>=!]|is|between|like|glob)$/;
const JOINS = /^(and|or|not|distinct|all)$/;
const LONGEST_VALUE = 60;

export interface Check {
  readonly name: string | undefined;
  /** As it was written, and as a query. */
  readonly text: string;
  readonly sql: string;
}

export function parseCheck(given: string): Check {
  const [prefix = '', name] = (typeof given === 'string' && NAME.exec(given)) || [];
  const text = prefix ? given.slice(prefix.length) : given;
  return { name: name?.trim(), sql: conditionQuery(text), text: text.trim() };
}

export async function failedChecks(
  db: Queryable,
  checks: readonly Check[],
  attach: QueryOptions['attach'],
): Promise<Fault[]> {
  const faults: Fault[] = [];
  for (const { name, text, sql } of checks) {
    const why = await whyItFails(db, sql, { attach, rowMode: 'array' }).catch((error: unknown) => {
      if (!isSchemaMiss(error) && !hasCode(error, 'DATABASE_CORRUPT', 'REPLICA_CORRUPT')) throw error;
      return error.message;
    });
    if (why)
      faults.push({
        kind: 'check',
        file: null,
        message: `${name ?? text}: ${why}`,
        ...(name && { check: name }),
      });
  }
  return faults;
}

/** A check holds if it gives rows, and none of them starts with 0 or NULL. */
async function whyItFails(db: Queryable, sql: string, options: QueryOptions): Promise<string | undefined> {
  const failure = await firstFailure(db, sql, options);
  if (typeof failure !== 'object') return failure;
  const compared = withOperands(sql);
  // The operands cannot be added to every query, as to a compound one.
  const detailed = compared && (await firstFailure(db, compared, options).catch(ignoring('SQL_ERROR')));
  const { count, columns, row } = typeof detailed === 'object' ? detailed : failure;
  const figures = row
    .slice(1)
    .map((value, at) => `${columns[at + 1]?.replace(/\s+/g, ' ')} is ${show(value)}`);
  const gave = `it gave ${show(row[0] ?? null)}${count > 1 ? ` in row ${count}` : ''}`;
  return figures.length > 0 ? `${gave}, where ${figures.join(', and ')}` : gave;
}

async function firstFailure(db: Queryable, sql: string, options: QueryOptions) {
  const rows = db.iterate<SqlValue[]>(sql, undefined, options);
  const { columns } = await rows.info();
  let count = 0;
  for await (const row of rows) {
    count++;
    if (row[0] === null || row[0] === 0) return { count, columns, row };
  }
  return count === 0 ? 'it gave no row' : undefined;
}

/** The query with a further column for each thing that its first column compares, if it compares any. */
function withOperands(sql: string): string | undefined {
  const items = itemsOf(sql);
  const start = items.findIndex((item) => keywordOf(item) === 'select') + 1;
  const after = items.findIndex(
    (item, at) => at >= start && (item.text === ';' || ENDS_COLUMNS.test(keywordOf(item) ?? '')),
  );
  const columns = items.slice(start, after < 0 ? undefined : after);
  const firstEnd = columns.findIndex((item) => item.text === ',' || keywordOf(item) === 'as');
  const operands = new Set(
    operandsOf(columns.slice(0, firstEnd < 0 ? undefined : firstEnd)).map((each) => textOf(sql, each)),
  );
  const end = columns.at(-1)?.end;
  return start > 0 && operands.size > 0
    ? `${sql.slice(0, end)}, ${[...operands].join(', ')} ${sql.slice(end)}`
    : undefined;
}

function operandsOf(expression: readonly Item[]): Item[][] {
  const items = unwrapped(expression);
  const words = items.map((item) => keywordOf(item) ?? (item.kind === 'symbol' ? item.text : ''));
  if (/^(select|with)$/.test(words[0] ?? '') || words.includes('case')) return [];
  const parts: Item[][] = [[]];
  for (const [at, item] of items.entries()) {
    if (COMPARES.test(words[at] as string) || JOINS.test(words[at] as string)) parts.push([]);
    else parts.at(-1)?.push(item);
  }
  if (parts.length === 1) return [];
  const isFigure = (part: Item[]) =>
    part.some((item) => item.inside || (/^(word|name)$/.test(item.kind) && keywordOf(item) !== 'null'));
  return parts.filter(isFigure).flatMap((part) => {
    const inner = operandsOf(part);
    return inner.length > 0 ? inner : [part];
  });
}

function show(value: SqlValue): string {
  if (value instanceof Uint8Array) return `a blob of ${value.length} bytes`;
  if (typeof value !== 'string') return String(value ?? 'NULL');
  return quoteText(value.length > LONGEST_VALUE ? `${value.slice(0, LONGEST_VALUE)}…` : value);
}

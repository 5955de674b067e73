// The declared types of a statement's columns, which clients need to make dates and booleans. The engine is built
// without `sqlite3_column_decltype`, but a temporary view over the statement has the same types.
import { LRUCache } from 'lru-cache';
import { hasCode } from '../../base/errors.js';
import type { Connection, SqlValue } from '../../client/api.js';
import { schemaVersion } from '../../replica/schema-version.js';
import type { Timeline } from '../../replica/timeline.js';
import type { Call } from '../../service/operations/call.js';
import { Turns } from '../../service/operations/turns.js';
import { keywordOf, type Token, tokenize } from '../../sqlite/lexer.js';
import { classify } from '../../sqlite/statements.js';

/** By column. One that is computed, or declared without a type, has null or nothing. */
export type DeclaredTypes = readonly (string | null)[];

/** A connection with temp tables or settings of its own, and a name for them that changes when they do. */
export interface OwnConnection {
  readonly connection: Connection;
  readonly version: string;
}

const VIEW = '_litetap_column_types';
const NONE: DeclaredTypes = [];
export const PROBES_AT_ONCE = 2;
const CACHE = { maxSize: 4 * 2 ** 20, max: 4096 };
/** After these a string is a value. Elsewhere SQLite may take one for a name. */
const BEFORE_VALUE = new Set(['=', '<', '>', 'like', 'glob', 'match', 'between', 'and']);

/** Whether a statement is the server's own, and so no business of the metrics. */
export function isProbe(sql: string): boolean {
  return sql.includes(VIEW);
}

/** Asks SQLite once for each shape of statement and each schema, so that a warm query costs no more. */
export class ColumnTypes {
  readonly #shapes = new LRUCache<string, string>({
    ...CACHE,
    sizeCalculation: (_, sql) => 2 * sql.length + 1,
  });
  readonly #types = new LRUCache<string, DeclaredTypes>({
    ...CACHE,
    sizeCalculation: (_, key) => key.length,
  });
  readonly #probes = new Turns(PROBES_AT_ONCE);

  /** `state` is the one that the statement ran on. */
  async of(call: Call, sql: string, state: Timeline, own?: OwnConnection): Promise<DeclaredTypes> {
    const { signal } = call;
    let shape = this.#shapes.get(sql);
    if (shape === undefined) {
      shape = shapeOf(sql);
      this.#shapes.set(sql, shape);
    }
    if (shape === '') return NONE;
    const key = `${await schemaVersion(state.replica, state.now.view)} ${own?.version} ${shape}`;
    const find = async () => {
      if (own) return probe(own.connection, sql, signal);
      const connection = await (await call.handle(state)).connection();
      return probe(connection, sql, signal).finally(() => connection.close());
    };
    return (
      this.#types.get(key) ??
      this.#probes.run(signal, async () => {
        const types = this.#types.get(key) ?? (await find());
        this.#types.set(key, types);
        return types;
      })
    );
  }
}

/** A view says BLOB of a column that has no type, too, and a client would then take its text for bytes. */
export function fitTo(types: DeclaredTypes, rows: readonly SqlValue[][]): DeclaredTypes {
  const holdsOthers = (i: number) => rows.some((row) => row[i] !== null && !(row[i] instanceof Uint8Array));
  return types.map((type, i) => (type === 'BLOB' && holdsOthers(i) ? null : type));
}

/** The statement without the values in it. Empty if it reads no table, and so has no types. */
function shapeOf(sql: string): string {
  const { isQuery, verb, travels } = classify(sql);
  if (!isQuery || verb === 'pragma' || travels) return '';
  const words: string[] = [];
  for (const token of tokenize(sql)) {
    const inList = words.at(-4) === 'in' && words.slice(-3).join('') === '(?,';
    const isValue =
      token.kind === 'string'
        ? inList || BEFORE_VALUE.has(words.at(-1) ?? '') || (words.at(-2) === 'in' && words.at(-1) === '(')
        : token.kind === 'number' || token.kind === 'blob' || token.kind === 'parameter';
    // A list of values after IN has one shape, however long it is.
    if (isValue && inList) words.pop();
    else words.push(isValue ? '?' : (keywordOf(token) ?? token.text));
  }
  return words.includes('from') ? words.join(' ') : '';
}

async function probe(connection: Connection, sql: string, signal: AbortSignal): Promise<DeclaredTypes> {
  const options = { signal, timeout: 0 };
  try {
    await connection.all(`create temp view ${VIEW} as ${viewBody(sql)}`, undefined, options);
    // SQLite notices that the schema has changed only when it reads the database.
    await connection.all(`select 1 as ${VIEW} from main.sqlite_schema limit 0`, undefined, options);
    const columns = await connection.all<{ type: string }>(
      `pragma temp.table_info(${VIEW})`,
      undefined,
      options,
    );
    return columns.map(({ type }) => type || null);
  } catch (error) {
    // Not every query can be a view, and `pragma query_only` allows none.
    if (hasCode(error, 'SQL_ERROR', 'READ_ONLY')) return NONE;
    throw error;
  } finally {
    await connection
      .all(`drop view if exists temp.${VIEW}`, undefined, { timeout: 0 })
      .catch(() => undefined);
  }
}

/** A view may hold no parameters. It would also give a CAST a type, unless that is part of an expression. */
function viewBody(sql: string): string {
  const tokens = [...tokenize(sql)];
  const textOf = (token: Token, i: number) => {
    if (token.kind === 'parameter') return ' null ';
    const gap = token.start === tokens[i - 1]?.end ? '' : ' ';
    const isCast = keywordOf(token) === 'cast' && tokens[i + 1]?.text === '(';
    return token.text === ';' ? '' : gap + (isCast ? '+' : '') + token.text;
  };
  return tokens.map(textOf).join('');
}

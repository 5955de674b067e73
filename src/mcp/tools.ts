// The tools: what a model is told of each, and the operation that answers it.
import { z } from 'zod';
import { invalid } from '../base/errors.js';
import { parseDuration } from '../base/parse-time.js';
import { formatTime } from '../base/point.js';
import type { SqlValue } from '../client/api.js';
import { databases, info } from '../service/operations/backup.js';
import type { Call } from '../service/operations/call.js';
import { changedRows, summarize } from '../service/operations/diff.js';
import { series } from '../service/operations/history.js';
import { decodeParams, objectJson } from '../service/operations/json.js';
import { query } from '../service/operations/query.js';
import type { Answer, Permissions, RowChange, TableSchema } from '../service/operations/replies.js';
import { schema } from '../service/operations/schema.js';
import { isTooOld } from '../service/operations/survey.js';
import { matchesTable } from '../sql/access/role.js';
import { quoteName } from '../sqlite/quoting.js';
import { listingText, recordJson, rowJson } from './text.js';

const MOST_ROWS = 200;
/** Enough for rows whose long values are then shortened. */
const MOST_BYTES = 8 * 2 ** 20;
const MOST_ESTIMATES = 100;
const MOST_GAPS = 20;

export interface Tool<Shape extends z.ZodRawShape = z.ZodRawShape> {
  readonly description: string;
  readonly input: Shape;
  /** It is left out of the list without this. */
  readonly needs?: keyof Permissions['may'];
  /** It is about no one database, and so takes no `database` in a directory. */
  readonly isGlobal?: boolean;
  run(call: Call, input: z.infer<z.ZodObject<Shape>>): Promise<string>;
}

const tool = <Shape extends z.ZodRawShape>(definition: Tool<Shape>) => definition as Tool;

const point = (meaning: string) =>
  z
    .string()
    .describe(`${meaning}. Give a time such as "2025-03-09T14:05Z" or "2 hours ago", or "txid:<hex>"`);
const params = z
  .union([z.array(z.unknown()), z.record(z.string(), z.unknown())])
  .optional()
  .describe(
    'Values for ? or :name. A blob is {"$blob": "<base64>"}, and a very large integer {"$int": "<digits>"}',
  );

export const TOOLS: Readonly<Record<string, Tool>> = {
  schema: tool({
    description:
      'Lists the tables and views, with their columns, keys and estimated numbers of rows. Call it before writing SQL. ' +
      'A column marked HIDDEN always reads as NULL.',
    input: {
      table: z
        .string()
        .optional()
        .describe('Only this table, or those that match a pattern such as "order*"'),
      at: point('The schema as it was then').optional(),
    },
    async run(call, { table = '*', at }) {
      const isWanted = (name: string) => matchesTable(table, name);
      const estimates = (names: readonly string[]) => names.filter(isWanted).slice(0, MOST_ESTIMATES);
      const { tables, ...fields } = await schema(call, { at, estimates });
      const items = tables.filter(({ name }) => isWanted(name));
      if (items.length === 0 && table !== '*')
        throw invalid(`no table matches "${table}"; leave it out to see them all`);
      const others = (count: number) =>
        items.slice(count, count + MOST_ROWS).map(({ name }) => name.slice(0, 64));
      const advice = (count: number) =>
        `Ask for the other ${items.length - count} by table: ${others(count).join(', ')}`;
      return listingText(fields, { name: 'tables', items, toJson: tableJson, advice });
    },
  }),

  query: tool({
    description:
      'Runs one read-only SQLite statement on the backup, now or as it was at a point in the past. ' +
      `Gives at most ${MOST_ROWS} rows, as arrays, with the TXID and time of the state that was read. ` +
      'Aggregate in SQL rather than fetch many rows. litestream_time() is the time of that state.',
    input: {
      sql: z.string().describe('One statement'),
      params,
      at: point('Read the database as it was then. Default: the latest').optional(),
      attach: z
        .record(z.string(), z.string())
        .optional()
        .describe('Other points to join with, by name: {"old": "1 hour ago"} lets the SQL read old.orders'),
    },
    run: async (call, input) =>
      rowsText(
        await firstRows(call, { ...input, params: decodeParams(input.params) }),
        'Add a WHERE, or LIMIT and OFFSET.',
      ),
  }),

  history: tool({
    description:
      'Shows how data changed over time, in one of two ways. With table and where: every version of those rows, ' +
      'newest first, with _change (present, insert, update or delete), _time, _txid and the columns that _changed. ' +
      'With sql: the one row that it gives, at each point where that changed, or at regular times with every. ' +
      'A step that is merged, or whose _txids is over 1, holds several transactions, and may hide changes between them.',
    needs: 'past',
    input: {
      table: z.string().optional(),
      where: z
        .string()
        .optional()
        .describe('A SQL condition on the versions, best on the primary key: "id = 42"'),
      sql: z
        .string()
        .optional()
        .describe('A query that gives one row, such as "select count(*) from orders"'),
      every: z.string().optional().describe('With sql: an interval such as "5m" or "1h"'),
      params,
      since: point('The start. Default: the earliest point').optional(),
      until: point('The end. Default: the latest').optional(),
    },
    async run(call, { table, where, sql, every, since, until, ...input }) {
      const params = decodeParams(input.params);
      if (table !== undefined && sql === undefined && every === undefined) {
        const conditions = [`(${where ?? 1}\n)`, ...(await sinceCondition(call, since))].join(' and ');
        const versions = `select * from ${quoteName(`litestream_history_${table}`)} where ${conditions} order by _txid desc`;
        return rowsText(
          await firstRows(call, { sql: versions, params, at: until }),
          'Give an earlier until, or a narrower where.',
        );
      }
      if (sql === undefined || table !== undefined || where !== undefined)
        throw invalid('give either table, with where, or sql, with every');
      const interval = every === undefined ? undefined : parseDuration(every);
      if (every !== undefined && !interval) throw invalid('every must be an interval, such as "5m" or "1h"');
      const { rows, truncated, ...fields } = await series(call, {
        sql,
        params,
        every: interval,
        since,
        until,
        limit: MOST_ROWS,
      });
      return listingText(fields, {
        name: 'rows',
        items: rows,
        toJson: ({ values, ...point }) => objectJson(values ? { values: rowJson(values) } : {}, point),
        hasMore: truncated,
        advice: () => 'Give a later since, or a longer every.',
      });
    },
  }),

  diff: tool({
    description:
      'Compares two points. Without table it gives a summary: the changes of schema, and how many rows were inserted, ' +
      'updated and deleted in each table. Then call it with a table for those rows, passing the TXIDs of the summary.',
    needs: 'diff',
    input: {
      from: point('The earlier state'),
      to: point('The later state. Default: the latest').optional(),
      table: z.string().optional().describe('Gives the changed rows of this table'),
      offset: z.int().min(0).optional().describe('With table: how many changed rows to pass over'),
    },
    async run(call, { from, to, table, offset = 0 }) {
      if (table === undefined) {
        const { schema, tables, ...fields } = await summarize(call, { from, to });
        const advice = () => 'Compare a shorter span, or name a table.';
        return listingText(fields, {
          name: 'changes',
          items: [...tables, ...schema],
          toJson: JSON.stringify,
          advice,
        });
      }
      const { rows, next, columns, ...fields } = await changedRows(call, {
        from,
        to,
        table,
        offset,
        limit: MOST_ROWS,
      });
      const advice = (count: number) => `Go on with offset ${offset + Math.max(1, count)}.`;
      return listingText(fields, {
        name: 'rows',
        items: rows,
        toJson: changeJson,
        hasMore: next !== null,
        advice,
      });
    },
  }),

  status: tool({
    description:
      "Gives the backup's newest point and its age in seconds, the earliest point that can be read, its size, and any " +
      'gaps. An old newest point means that the application is idle or that its backups have stopped.',
    input: {},
    async run(call) {
      const { newest, earliest, points, size, gaps, problems } = await info(call);
      const tooOld =
        call.limits.maxAge === undefined ? undefined : !newest || isTooOld(1000 * newest.age, call.limits);
      const fields = { now: formatTime(Date.now()), newest, tooOld, earliest, points, bytes: size };
      return listingText(
        { ...fields, problems: problems.slice(0, MOST_GAPS) },
        { name: 'gaps', items: gaps, toJson: JSON.stringify, advice: () => 'litetap info lists them all.' },
      );
    },
  }),

  databases: tool({
    description:
      'Lists the databases of a directory. Each other tool then takes one of these names as database. ' +
      'If the list is null there is one database, and no tool needs a name.',
    isGlobal: true,
    input: {
      match: z.string().optional().describe('Only the names that match a pattern such as "eu/*acme*"'),
    },
    async run(call, { match = '*' }) {
      const items = (await databases(call))?.filter((name) => matchesTable(match, name));
      if (!items) return JSON.stringify({ databases: null });
      return listingText(
        { count: items.length },
        { name: 'databases', items, toJson: JSON.stringify, advice: () => 'Give a match.' },
      );
    },
  }),
};

function firstRows(call: Call, input: Parameters<typeof query>[1]): Promise<Answer<SqlValue>> {
  const { maxRows, resultBytes } = call.limits;
  return query(
    call,
    { ...input, truncate: true },
    { maxRows: Math.min(MOST_ROWS, maxRows), maxBytes: Math.min(MOST_BYTES, resultBytes) },
  );
}

function rowsText({ rows, truncated, stats, ...fields }: Answer<SqlValue>, advice: string): string {
  return listingText(fields, {
    name: 'rows',
    items: rows,
    toJson: rowJson,
    hasMore: truncated,
    advice: () => advice,
  });
}

/** The history tables write both as text that sorts. */
async function sinceCondition(call: Call, since: string | undefined): Promise<string[]> {
  const start = await call.point(since);
  if (start instanceof Date) return [`_time >= '${start.toISOString()}'`];
  return start?.startsWith('txid:') ? [`_txid >= '${start.slice('txid:'.length)}'`] : [];
}

/** Columns are written as SQL defines them, which a model reads best. */
function tableJson({ name, kind, rows, columns, foreignKeys }: TableSchema): string {
  const keys = columns.filter(({ isKey }) => isKey).map((column) => column.name);
  return JSON.stringify({
    name,
    kind: kind === 'table' ? undefined : kind,
    rows: rows && (rows.precision === 'exact' ? rows.count : `${rows.precision} ${rows.count}`),
    columns: columns.map((column) =>
      [column.name, column.type, column.notNull && 'NOT NULL', column.hidden && 'HIDDEN']
        .filter(Boolean)
        .join(' '),
    ),
    primaryKey: keys.length > 0 ? keys : undefined,
    foreignKeys: foreignKeys.length
      ? foreignKeys.map(
          (key) =>
            `${key.columns} -> ${key.parent}${key.parentColumns.length ? `(${key.parentColumns})` : ''}`,
        )
      : undefined,
  });
}

/** Of an update, only the columns that changed. */
function changeJson({ type, key, old, new: next, changed }: RowChange<SqlValue>): string {
  const names = type === 'update' ? changed : undefined;
  const sides = {
    ...(old && { old: recordJson(old, names) }),
    ...(next && { new: recordJson(next, names) }),
  };
  return objectJson({ type: JSON.stringify(type), key: recordJson(key), ...sides });
}

import type { Target } from '../../base/point.js';
import type { Database, Parameters, SqlValue } from '../../client/api.js';
import { cellOf } from '../../output/cells.js';
import { csvFormatter } from '../../output/csv.js';
import { jsonFormatter, ndjsonFormatter } from '../../output/json.js';
import { classify } from '../../sqlite/statements.js';
import { firstRows, type Rows } from '../databases/first-rows.js';
import { assertNotBefore, atPoint, atPoints, catchUp, minTxidOf, PointReader } from '../databases/points.js';
import {
  type Exchange,
  lifetime,
  reply,
  TRUNCATED_HEADER,
  TXID_HEADER,
  warningHeader,
} from '../http/exchange.js';
import { invalid } from '../http/failures.js';
import { Fields } from '../http/fields.js';
import { decodeParams, resultFields, toJson } from '../http/values.js';
import type { Settings } from '../options.js';
import type { Services } from '../services.js';

export const QUERY_FIELDS = ['sql', 'params', 'at', 'minTxid', 'rowMode', 'truncate', 'timeZone', 'attach'];

const MEDIA_TYPES = {
  csv: 'text/csv; charset=utf-8',
  json: 'application/json',
  ndjson: 'application/x-ndjson',
} as const;

type Format = keyof typeof MEDIA_TYPES;

export interface Query {
  readonly sql: string;
  readonly params?: Parameters;
  readonly at: Target;
  readonly attach: readonly [name: string, at: Target][];
  readonly minTxid: string | undefined;
  readonly rowMode: 'object' | 'array';
  readonly truncate: boolean;
  readonly warnings: string[] | undefined;
}

export async function readQuery(c: Exchange, fields: Fields, { timeZone }: Settings): Promise<Query> {
  const points = new PointReader(fields, timeZone);
  const sql = fields.requiredText('sql', 'the text of one statement');
  const params = decodeParams(fields.structured('params', 'an array, or an object of named values'));
  return {
    sql,
    params,
    minTxid: minTxidOf(c, fields.raw('minTxid')),
    rowMode: fields.oneOf('rowMode', ['object', 'array']) ?? 'object',
    truncate: fields.flag('truncate'),
    at: await points.read('at'),
    attach: await points.readAttached(),
    warnings: points.warnings,
  };
}

export async function answerQuery(c: Exchange, { settings, catalog, traffic }: Services): Promise<Response> {
  const signal = lifetime(c, settings.timeout);
  const fields = await Fields.read(c, settings.maxBody, [...QUERY_FIELDS, 'format', 'csvGuard']);
  const format = fields.oneOf('format', Object.keys(MEDIA_TYPES) as Format[]);
  const guard = fields.flag('csvGuard', true);
  const query = await readQuery(c, fields, settings);
  if (format && query.rowMode === 'array') throw invalid('give format or rowMode, not both');
  const db = await catalog.get(c.req.param('name'), signal);
  const result = await runQuery(db, format ? { ...query, rowMode: 'array' } : query, settings, signal);

  const { warnings } = query;
  const headers = { [TXID_HEADER]: result.txid };
  if (!format)
    return reply(traffic.hold(c, toJson(Object.assign(resultFields(result), { warnings }))), 200, headers);
  return reply(traffic.hold(c, formatRows(result, format, guard)), 200, {
    ...headers,
    ...warningHeader(warnings),
    ...(result.truncated && { [TRUNCATED_HEADER]: 'true' }),
    'content-type': MEDIA_TYPES[format],
    'x-content-type-options': 'nosniff',
  });
}

async function runQuery(db: Database, query: Query, settings: Settings, signal: AbortSignal): Promise<Rows> {
  const { sql, params, at, minTxid, rowMode } = query;
  if (minTxid) await catchUp(db, minTxid, settings.txidTimeout, signal);
  const isPrivate = classify(sql).travels;
  const run = async (handle: Database, attach: Record<string, Database> | undefined) => {
    const options = {
      signal,
      timeout: 0,
      maxRows: settings.maxRows,
      rowMode,
      integers: 'bigint',
      attach,
    } as const;
    const before = isPrivate && placeOf(handle);
    const result = await (query.truncate
      ? firstRows(handle, sql, params, options, settings)
      : handle.query<object>(sql, params, options));
    if (isPrivate && placeOf(handle) !== before)
      throw invalid('each query stands alone, so a trip in time would not last; send "at" with the query');
    return result;
  };
  const result = await atPoint(db, at, { signal, isPrivate }, (handle) =>
    atPoints(db, query.attach, signal, (attach) => run(handle, attach)),
  );
  assertNotBefore(minTxid, result.txid, at);
  return result;
}

function placeOf(handle: Database): string {
  const { travelling, time, txid } = handle.status();
  return travelling ? `${time} ${txid}` : 'latest';
}

/** As `litetap query --format` prints them. */
function formatRows({ columns, rows }: Rows, format: Format, guard: boolean): string {
  const formatter =
    format === 'csv'
      ? csvFormatter(columns, { guard, isTerminal: false })
      : (format === 'json' ? jsonFormatter : ndjsonFormatter)(columns);
  return rows.map((row) => formatter.row((row as SqlValue[]).map(cellOf))).join('') + formatter.end();
}

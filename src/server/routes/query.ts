import { LitetapError } from '../../base/errors.js';
import type { Database, Parameters, Result } from '../../client/api.js';
import { atPoint, catchUp, mayTravel, parseMinTxid } from '../databases/points.js';
import { type Exchange, lifetime, MIN_TXID_HEADER, readJson, reply, TXID_HEADER } from '../http/exchange.js';
import { invalid, quote } from '../http/failures.js';
import { decodeParams, encodeResult } from '../http/values.js';
import type { Settings } from '../options.js';
import type { Services } from '../services.js';

const FIELDS = ['sql', 'params', 'at', 'minTxid', 'rowMode'];

export interface Query {
  readonly sql: string;
  readonly params: Parameters | undefined;
  readonly at: string;
  readonly minTxid: string | undefined;
  readonly rowMode: 'object' | 'array';
}

export function parseQuery(c: Exchange, body: Record<string, unknown>): Query {
  // A misspelt `at` or `minTxid` would give an answer from the wrong time.
  const stray = Object.keys(body).find((field) => !FIELDS.includes(field));
  if (stray !== undefined) throw invalid(`there is no field ${quote(stray)}; there are ${FIELDS.join(', ')}`);
  const { sql } = body;
  const at = body.at ?? 'latest';
  const rowMode = body.rowMode ?? 'object';
  if (typeof sql !== 'string' || sql.trim() === '') throw invalid('sql must be the text of one statement');
  if (typeof at !== 'string' && typeof at !== 'number')
    throw invalid('at must be a time, such as "5 minutes ago", or "txid:<hex>"');
  if (rowMode !== 'object' && rowMode !== 'array') throw invalid('rowMode must be "object" or "array"');
  const minTxid = parseMinTxid(body.minTxid ?? c.env.incoming.headers[MIN_TXID_HEADER]);
  return { sql, params: decodeParams(body.params), at: String(at), minTxid, rowMode };
}

async function runQuery(
  db: Database,
  { sql, params, at, minTxid, rowMode }: Query,
  { maxRows, txidTimeout }: Settings,
  signal: AbortSignal,
): Promise<Result<object>> {
  if (minTxid) await catchUp(db, minTxid, txidTimeout, signal);
  const isPrivate = mayTravel(sql);
  const result = await atPoint(db, at, { signal, isPrivate }, async (handle) => {
    const before = isPrivate && placeOf(handle);
    const result = await handle.query<object>(sql, params, { signal, timeout: 0, maxRows, rowMode });
    if (isPrivate && placeOf(handle) !== before)
      throw invalid('each query stands alone, so a trip in time would not last; send "at" with the query');
    return result;
  });
  if (!minTxid || result.txid >= minTxid) return result;
  const message = `the answer would be from TXID ${result.txid}, which is before minTxid ${minTxid}`;
  throw new LitetapError(at === 'latest' ? 'STALE' : 'INVALID_ARGUMENT', message);
}

function placeOf(handle: Database): string {
  const { travelling, time, txid } = handle.status();
  return travelling ? `${time} ${txid}` : 'latest';
}

export async function answerQuery(c: Exchange, { settings, catalog, traffic }: Services): Promise<Response> {
  const signal = lifetime(c, settings.timeout);
  const query = parseQuery(c, await readJson(c, settings.maxBody));
  const result = await runQuery(await catalog.get(c.req.param('name'), signal), query, settings, signal);
  return reply(traffic.hold(c, encodeResult(result)), 200, { [TXID_HEADER]: result.txid });
}

// Live queries as server-sent events.
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import { ignore, onAbort, untilAborted } from '../../base/async.js';
import { throwIfAborted } from '../../base/errors.js';
import type { Database, LiveOptions, Result } from '../../client/api.js';
import { LiveResults } from '../../client/live.js';
import { firstRows, type Rows } from '../databases/first-rows.js';
import { catchUp, pointOf } from '../databases/points.js';
import { EventStream, HEARTBEAT_MS } from '../http/events.js';
import { type Exchange, lifetime, whenClosed } from '../http/exchange.js';
import { invalid } from '../http/failures.js';
import { Fields } from '../http/fields.js';
import { resultFields, toJson } from '../http/values.js';
import type { Settings } from '../options.js';
import type { Services } from '../services.js';
import { statusJson } from './health.js';
import { QUERY_FIELDS, type Query, readQuery } from './query.js';

/** Gives the data of each `result` event, when it is asked for the next. It ends when `ended` aborts. */
export type Results = (handle: Database, ended: AbortSignal) => AsyncIterator<{ readonly txid: string }>;

interface Start extends Pick<Query, 'at' | 'minTxid'> {
  /** These end the wait for the point, and for the first result. */
  readonly signal: AbortSignal;
  readonly firstResult: AbortSignal;
}

export async function answerLive(c: Exchange, services: Services): Promise<Response> {
  const { settings } = services;
  const signal = lifetime(c, settings.timeout);
  const query = await readQuery(c, await Fields.read(c, settings.maxBody, QUERY_FIELDS), settings);
  return streamResults(
    c,
    services,
    { ...query, signal, firstResult: signal },
    async function* (handle, ended) {
      const { maxRows, timeout, maxLag } = settings;
      const points = query.attach.map(([name, at]) => [name, pointOf(at)]);
      const attach = points.length > 0 ? Object.fromEntries(points) : undefined;
      const { rowMode } = query;
      const options = {
        rowMode,
        integers: 'bigint',
        maxRows,
        timeout,
        maxLag,
        attach,
        signal: ended,
      } as const;
      const live = query.truncate
        ? liveFirstRows(handle, query, options, settings)
        : handle.live<object>(query.sql, query.params, options);
      for await (const result of live) yield { ...resultFields(result), warnings: query.warnings };
    },
  );
}

/** A row past the limit stands for the mark while results are compared, so that a change of the mark alone is news. */
async function* liveFirstRows(
  handle: Database,
  query: Query,
  options: LiveOptions,
  settings: Settings,
): AsyncGenerator<Rows> {
  const { sql, params } = query;
  const db = {
    pollInterval: handle.pollInterval,
    status: () => handle.status(),
    refresh: () => handle.refresh(),
    at: handle.at.bind(handle),
    on: handle.on.bind(handle),
    async query<T>(_sql: unknown, _params: unknown, each: LiveOptions = {}) {
      const result = await firstRows(handle, sql, params, each, settings);
      if (result.truncated) result.rows.push(result.columns.map(() => null));
      return result as Result<T>;
    },
  };
  const source = { db, closed: [], maxLag: undefined };
  const live: AsyncIterable<Rows> = new LiveResults<object>(source, sql, params, options);
  for await (const result of live)
    yield result.truncated ? { ...result, rows: result.rows.slice(0, -1) } : result;
}

/** Up to the first result, a failure is an HTTP error. After it, it is an event. */
export async function streamResults(
  c: Exchange,
  services: Services,
  { at, minTxid, signal, firstResult }: Start,
  resultsOf: Results,
): Promise<Response> {
  const { settings, catalog, traffic } = services;
  if (c.env.incoming.method === 'HEAD') throw invalid('a live query needs GET or POST');
  const name = c.req.param('name');
  const db = await catalog.get(name, signal);
  if (minTxid) await catchUp(db, minTxid, settings.txidTimeout, signal);
  const handle = await db.at(pointOf(at), { signal });
  const ending = new AbortController();
  const stopWatching = onAbort(traffic.draining, () => ending.abort(traffic.draining.reason));
  whenClosed(c, () => {
    stopWatching();
    ending.abort();
    void handle.close();
  });
  if (minTxid) await handle.waitFor(minTxid, { signal });

  const results = resultsOf(handle, ending.signal);
  const first = await untilAborted(results.next(), firstResult);
  throwIfAborted(traffic.draining);
  const events = new EventStream(c);
  const sendStatus = async () => {
    // Asking for it keeps a directory's database among those that the metrics watch.
    catalog.get(name).catch(ignore);
    events.offer('status', await statusJson(db, settings, handle));
  };
  const report = () => void sendStatus().catch(ignore);

  const relay = async () => {
    handle.on('health', report);
    for (let next = first; !next.done; next = await results.next()) {
      const json = toJson(next.value);
      const release = traffic.reserve(json);
      events.send('result', json, next.value.txid);
      if (next === first) report();
      // Nothing is computed for a client that is not reading, so it gets the newest when it does.
      await events.drained().finally(release);
    }
    throwIfAborted(traffic.draining);
  };
  const timer = setInterval(report, HEARTBEAT_MS);
  void events.endAfter(relay().finally(() => clearInterval(timer)));
  return RESPONSE_ALREADY_SENT;
}

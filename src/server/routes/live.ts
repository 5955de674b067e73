// Live queries as server-sent events.
import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import { ignore, untilAborted } from '../../base/async.js';
import { throwIfAborted } from '../../base/errors.js';
import type { Database, LiveQuery, Result } from '../../client/api.js';
import { whenClosed } from '../access/traffic.js';
import { catchUp, parseMinTxid } from '../databases/points.js';
import { type Exchange, lifetime, readJson } from '../http/exchange.js';
import { invalid, toHttpError } from '../http/failures.js';
import { encodeResult } from '../http/values.js';
import type { Services } from '../services.js';
import { statusJson } from './health.js';
import { parseQuery, type Query } from './query.js';

/** Also keeps proxies from closing a quiet stream. */
const STATUS_EVERY_MS = 5000;

const HEADERS = {
  'content-type': 'text/event-stream',
  'cache-control': 'no-store, no-transform',
  // nginx would hold events back.
  'x-accel-buffering': 'no',
};

/** Up to the first result, a failure is an HTTP error like that of a query. After it, it is an event. */
export async function answerLive(c: Exchange, services: Services): Promise<Response> {
  const { settings, catalog, traffic } = services;
  const signal = lifetime(c, settings.timeout);
  const query = await readQuery(c, settings.maxBody);
  const name = c.req.param('name');
  const db = await catalog.get(name, signal);
  if (query.minTxid) await catchUp(db, query.minTxid, settings.txidTimeout, signal);
  const handle = await db.at(query.at, { signal });
  whenClosed(c, () => void handle.close());
  if (query.minTxid) await handle.waitFor(query.minTxid, { signal });

  const { maxRows, timeout, maxLag } = settings;
  const live = handle.live<object>(query.sql, query.params, {
    rowMode: query.rowMode,
    maxRows,
    timeout,
    maxLag,
  });
  const first = await untilAborted(live.next(), signal);
  throwIfAborted(traffic.draining);
  c.env.outgoing.writeHead(200, HEADERS);
  // Asking for it keeps a directory's database among those that the metrics watch.
  const noteUse = () => void catalog.get(name).catch(ignore);
  void relay(c, services, { handle, live, first, noteUse });
  return RESPONSE_ALREADY_SENT;
}

async function readQuery(c: Exchange, maxBody: number): Promise<Query> {
  const { method, headers } = c.env.incoming;
  const body: Record<string, unknown> = method === 'POST' ? await readJson(c, maxBody) : c.req.query();
  if (method === 'HEAD') throw invalid('a live query needs GET or POST');
  if (method === 'GET' && typeof body.params === 'string') {
    try {
      body.params = body.params === '' ? undefined : JSON.parse(body.params);
    } catch {
      throw invalid('params must be JSON: an array, or an object of named values');
    }
  }
  const query = parseQuery(c, body);
  // An EventSource that reconnects, perhaps to another server, says what it saw last.
  const seen = parseMinTxid(headers['last-event-id']);
  return seen && seen > (query.minTxid ?? '') ? { ...query, minTxid: seen } : query;
}

interface Source {
  readonly handle: Database;
  readonly live: LiveQuery<object>;
  readonly first: IteratorResult<Result<object>>;
  noteUse(): void;
}

async function relay(c: Exchange, { traffic }: Services, { handle, live, first, noteUse }: Source) {
  const { outgoing } = c.env;
  const gone = new AbortController();
  whenClosed(c, () => gone.abort());
  const sendStatus = async () => {
    noteUse();
    const json = await statusJson(handle);
    if (!outgoing.writableNeedDrain) send(outgoing, 'status', json);
  };
  const report = () => void sendStatus().catch(ignore);
  const timer = setInterval(report, STATUS_EVERY_MS);
  const stop = () => void live.return();
  traffic.draining.addEventListener('abort', stop);
  try {
    handle.on('health', report);
    for (let next = first; !next.done; next = await live.next()) {
      const json = encodeResult(next.value);
      const release = traffic.reserve(json);
      try {
        send(outgoing, 'result', json, next.value.txid);
        if (next === first) report();
        // Nothing is computed for a client that is not reading, so it gets the newest when it does.
        if (outgoing.writableNeedDrain) await once(outgoing, 'drain', { signal: gone.signal });
      } finally {
        release();
      }
    }
    throwIfAborted(traffic.draining);
  } catch (error) {
    send(outgoing, 'error', JSON.stringify({ error: toHttpError(error) }));
  } finally {
    clearInterval(timer);
    traffic.draining.removeEventListener('abort', stop);
    outgoing.end();
  }
}

/** JSON holds no line break, so one `data` line carries it. */
function send(outgoing: ServerResponse, event: string, json: string, id?: string): void {
  if (outgoing.writableEnded || outgoing.destroyed) return;
  outgoing.write(`event: ${event}\n${id ? `id: ${id}\n` : ''}data: ${json}\n\n`);
}

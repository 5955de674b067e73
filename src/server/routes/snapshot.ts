// Each state as a plain SQLite file, read on demand.
import { pipeline } from 'node:stream/promises';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import { ignore, untilAborted } from '../../base/async.js';
import { messageOf } from '../../base/errors.js';
import { LATEST, parseTxid } from '../../base/point.js';
import { formatTxid } from '../../base/txid.js';
import { FixedState } from '../../service/serving/fixed-state.js';
import { atPoint, catchUp, minTxidOf } from '../databases/points.js';
import { type Exchange, lifetime, TXID_HEADER } from '../http/exchange.js';
import { HttpError, quote } from '../http/failures.js';
import { Fields } from '../http/fields.js';
import type { Services } from '../services.js';

export async function answerSnapshot(c: Exchange, services: Services): Promise<Response> {
  const { settings, catalog } = services;
  if (!settings.snapshots)
    throw new HttpError(404, 'NOT_FOUND', 'this server does not serve snapshots; start it with --snapshots');
  const file = c.req.param('file') ?? '';
  const name = /^(latest|[0-9a-f]{1,16})\.db$/i.exec(file)?.[1];
  if (!name)
    throw new HttpError(404, 'NOT_FOUND', `there is no snapshot ${quote(file)}; use latest.db or <txid>.db`);
  const signal = lifetime(c, settings.timeout);
  // `latest.db?at=…` must not pass for the past.
  await Fields.read(c, settings.maxBody, []);
  const db = await catalog.get(c.req.param('name'), signal);

  if (name.toLowerCase() === 'latest') {
    const minTxid = minTxidOf(c);
    if (minTxid) await catchUp(db, minTxid, settings.txidTimeout, signal);
    const { txid } = await FixedState.of(db, signal, async (state) => state.position);
    const headers = { location: `${txid}.db`, 'cache-control': 'no-store', [TXID_HEADER]: txid };
    return new Response(null, { status: 302, headers });
  }
  const txid = parseTxid(name);
  const answer = (state: FixedState) => sendFile(c, services, state, signal);
  // The newest state takes no listing to find.
  const isNewest = (state: FixedState) => state.position.txid === formatTxid(txid);
  const sent =
    db.status().txid === formatTxid(txid) &&
    (await atPoint(db, LATEST, { signal }, (handle) =>
      FixedState.of(handle, signal, async (state) => isNewest(state) && answer(state)),
    ));
  return (
    sent || atPoint(db, { kind: 'txid', txid }, { signal }, (handle) => FixedState.of(handle, signal, answer))
  );
}

/** `signal` applies up to the first bytes. A later failure breaks the connection, short of the stated length. */
async function sendFile(c: Exchange, { log }: Services, state: FixedState, signal: AbortSignal) {
  const { incoming, outgoing } = c.env;
  const { size, position } = state;
  const etag = `"${position.txid}-${state.fingerprint}"`;
  const headers = {
    etag,
    'accept-ranges': 'bytes',
    'cache-control': 'private, no-cache',
    [TXID_HEADER]: position.txid,
  };
  const { 'if-match': ifMatch, 'if-none-match': ifNoneMatch, 'if-range': ifRange = etag } = incoming.headers;
  if (ifMatch !== undefined && !isListed(etag, ifMatch))
    throw new HttpError(412, 'FILE_CHANGED', 'the snapshot no longer has that ETag');
  if (ifNoneMatch !== undefined && isListed(etag, ifNoneMatch.replaceAll('W/', '')))
    return new Response(null, { status: 304, headers });

  const range = ifRange === etag ? parseRange(incoming.headers.range, size) : undefined;
  const [start, end] = range ?? [0, size];
  if (start >= end && range) {
    outgoing.setHeader('content-range', `bytes */${size}`);
    throw new HttpError(416, 'INVALID_ARGUMENT', `the range is outside the file's ${size} bytes`);
  }
  const status = range ? 206 : 200;
  const all = {
    ...headers,
    'content-type': 'application/vnd.sqlite3',
    'content-length': String(end - start),
    ...(range && { 'content-range': `bytes ${start}-${end - 1}/${size}` }),
  };
  if (incoming.method === 'HEAD') return new Response(null, { status, headers: all });

  const chunks = state.read(start, end);
  try {
    const first = await untilAborted(chunks.next(), signal);
    outgoing.writeHead(status, all).write(first.value ?? '');
    await pipeline(chunks, outgoing).catch((error: unknown) =>
      log.warn('a snapshot was not sent whole', { error: messageOf(error) }),
    );
  } finally {
    chunks.return().catch(ignore);
  }
  return RESPONSE_ALREADY_SENT;
}

function isListed(etag: string, list: string): boolean {
  return list.split(',').some((item) => [etag, '*'].includes(item.trim()));
}

/** Its start, and the offset past its end. As HTTP allows, anything but one range of bytes means the whole file. */
function parseRange(header: string | undefined, size: number): [number, number] | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(header?.trim() ?? '') ?? [];
  if (!first) return last ? [Math.max(0, size - Number(last)), size] : undefined;
  if (last && Number(last) < Number(first)) return undefined;
  return [Number(first), last ? Math.min(size, Number(last) + 1) : size];
}

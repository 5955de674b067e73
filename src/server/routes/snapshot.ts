// Each state as a plain SQLite file, read on demand.
import { pipeline } from 'node:stream/promises';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import { ignore, untilAborted } from '../../base/async.js';
import { messageOf } from '../../base/errors.js';
import { parseTxid } from '../../base/point.js';
import type { Call } from '../../service/operations/call.js';
import { quote } from '../../service/operations/failure.js';
import { catchUp } from '../../service/operations/points.js';
import { type SnapshotFile, withSnapshot } from '../../service/operations/snapshot.js';
import { type Exchange, minTxidOf, TXID_HEADER } from '../http/exchange.js';
import { HttpError } from '../http/failures.js';
import type { Route, RouteRequest } from './route.js';

/** It takes no fields, so that `latest.db?at=…` does not pass for the past. */
export const SNAPSHOT_ROUTE: Route = {
  path: '/snapshot/:file',
  keepsToRole: true,
  method: 'GET',
  fields: [],
  answer,
};

async function answer({ c, server, call }: RouteRequest): Promise<Response> {
  if (!server.settings.snapshots)
    throw new HttpError(404, 'NOT_FOUND', 'this server does not serve snapshots; start it with --snapshots');
  const file = c.req.param('file') ?? '';
  const name = /^(latest|[0-9a-f]{1,16})\.db$/i.exec(file)?.[1];
  if (!name)
    throw new HttpError(404, 'NOT_FOUND', `there is no snapshot ${quote(file)}; use latest.db or <txid>.db`);
  if (name.toLowerCase() !== 'latest')
    return withSnapshot(call, parseTxid(name), (file) => sendFile(c, call, file));

  const minTxid = minTxidOf(c);
  if (minTxid) await catchUp(call, minTxid);
  const txid = await withSnapshot(call, undefined, async (newest) => newest.txid);
  const headers = { location: `${txid}.db`, 'cache-control': 'no-store', [TXID_HEADER]: txid };
  return new Response(null, { status: 302, headers });
}

/** The time limit applies up to the first bytes. A later failure breaks the connection, short of the stated length. */
async function sendFile(c: Exchange, call: Call, file: SnapshotFile) {
  const { service, signal } = call;
  const { incoming, outgoing } = c.env;
  const { size, txid } = file;
  const etag = `"${txid}-${file.fingerprint}"`;
  const headers = {
    etag,
    'accept-ranges': 'bytes',
    'cache-control': 'private, no-cache',
    [TXID_HEADER]: txid,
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

  const chunks = file.read(start, end);
  try {
    const first = await untilAborted(chunks.next(), signal);
    call.liftTimeLimit();
    outgoing.writeHead(status, all).write(first.value ?? '');
    await pipeline(chunks, outgoing, { signal }).catch((error: unknown) =>
      service.log.warn('a snapshot was not sent whole', { error: messageOf(error) }),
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

// One request and its reply.

import type { IncomingMessage } from 'node:http';
import type { HttpBindings } from '@hono/node-server';
import type { Context } from 'hono';
import { invalid, LitetapError } from '../../base/errors.js';
import { parseTxid } from '../../base/point.js';
import { formatTxid } from '../../base/txid.js';
import { isRecord } from '../../service/operations/json.js';
import type { Bearer } from '../access/bearer.js';
import { HttpError } from './failures.js';

export interface Env {
  Bindings: HttpBindings;
  /** Set once the token has been checked. */
  Variables: { bearer?: Bearer };
}

export type Exchange = Context<Env>;

export const TXID_HEADER = 'litetap-txid';
export const MIN_TXID_HEADER = 'litetap-min-txid';
export const TRUNCATED_HEADER = 'litetap-truncated';
export const WARNING_HEADER = 'litetap-warning';

const UTF8 = new TextDecoder('utf-8', { fatal: true });
/** Node would hold a longer string twice until it is sent, once as UTF-8. */
const LONGEST_STRING = 64 * 1024;
export const GONE = new LitetapError('ABORTED', 'the client has gone');

/** libSQL clients read an error only if its content type has no charset. */
export function reply(body: string, status = 200, headers?: Record<string, string>): Response {
  return new Response(body.length > LONGEST_STRING ? Buffer.from(body) : body, {
    status,
    headers: { 'content-type': 'application/json', 'cache-control': 'no-store', ...headers },
  });
}

/** For what is not JSON, which a browser must not take for a page. */
export function download(body: string, type: string, headers: Record<string, string>): Response {
  return reply(body, 200, { ...headers, 'content-type': type, 'x-content-type-options': 'nosniff' });
}

/** The TXID that the answer must not be older than. An EventSource that reconnects says what it saw last. */
export function minTxidOf({ env: { incoming } }: Exchange, field?: string): string | undefined {
  const given = [field ?? incoming.headers[MIN_TXID_HEADER], incoming.headers['last-event-id']];
  return given
    .flatMap((txid) => (txid ? formatTxid(parseTxid(String(txid))) : []))
    .sort()
    .at(-1);
}

/** For a reply that has no room for warnings in its body. */
export function warningHeader(warnings: readonly string[] | undefined): Record<string, string> {
  return warnings?.length ? { [WARNING_HEADER]: warnings.join('. ').replace(/[^ -~]/g, '?') } : {};
}

export function whenClosed({ env: { outgoing } }: Exchange, then: () => void): void {
  if (outgoing.destroyed) then();
  else outgoing.once('close', then);
}

/** The body, which must be a JSON object whatever its content type says: `curl -d` says it is a form. */
export async function readJson(c: Exchange, maxBody: number): Promise<Record<string, unknown>> {
  const bytes = await readBody(c.env.incoming, maxBody);
  let body: unknown;
  try {
    body = JSON.parse(UTF8.decode(bytes));
  } catch {
    throw invalid('the body is not valid JSON in UTF-8');
  }
  if (!isRecord(body)) throw invalid('the body must be a JSON object');
  return body;
}

/** From Node's own stream, which spares building a web stream for each request. */
function readBody(incoming: IncomingMessage, limit: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const refuse = () =>
      reject(
        new HttpError(413, 'LIMIT_EXCEEDED', `the body is over the limit of ${limit} bytes (--max-body)`),
      );
    if (Number(incoming.headers['content-length']) > limit) return refuse();
    if (incoming.destroyed) return reject(GONE);
    const chunks: Buffer[] = [];
    let size = 0;
    const take = (chunk: Buffer) => {
      size += chunk.length;
      if (size <= limit) return void chunks.push(chunk);
      incoming.off('data', take);
      refuse();
    };
    incoming.on('data', take);
    incoming.on('end', () => resolve(Buffer.concat(chunks)));
    incoming.on('close', () => reject(GONE));
  });
}

// One request and its reply.
import type { IncomingMessage } from 'node:http';
import type { HttpBindings } from '@hono/node-server';
import type { Context } from 'hono';
import { LitetapError } from '../../base/errors.js';
import { HttpError, invalid } from './failures.js';
import { isRecord } from './values.js';

export interface Env {
  Bindings: HttpBindings;
}

export type Exchange = Context<Env>;

export const TXID_HEADER = 'litetap-txid';
export const MIN_TXID_HEADER = 'litetap-min-txid';

const UTF8 = new TextDecoder('utf-8', { fatal: true });
const GONE = new LitetapError('ABORTED', 'the client has gone');

/** libSQL clients read an error only if its content type has no charset. */
export function reply(json: string, status = 200, headers?: Record<string, string>): Response {
  return new Response(json, {
    status,
    headers: { 'content-type': 'application/json', 'cache-control': 'no-store', ...headers },
  });
}

/** Aborts if the client leaves before it has its answer, or after `timeout` milliseconds unless that is 0. */
export function lifetime({ env: { outgoing } }: Exchange, timeout: number): AbortSignal {
  const controller = new AbortController();
  const timeUp = () =>
    controller.abort(
      new LitetapError('TIMEOUT', `the request did not finish within ${timeout} ms (--timeout)`),
    );
  const timer = timeout > 0 ? setTimeout(timeUp, timeout) : undefined;
  const end = () => {
    clearTimeout(timer);
    if (!outgoing.writableEnded) controller.abort(GONE);
  };
  if (outgoing.destroyed) end();
  else outgoing.once('close', end);
  return controller.signal;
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

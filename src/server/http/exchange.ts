// One request and its reply.
import type { IncomingMessage } from 'node:http';
import type { HttpBindings } from '@hono/node-server';
import type { Context } from 'hono';
import { onAbort } from '../../base/async.js';
import { LitetapError } from '../../base/errors.js';
import { HttpError, invalid } from './failures.js';
import { isRecord } from './values.js';

export interface Env {
  Bindings: HttpBindings;
}

export type Exchange = Context<Env>;

export const TXID_HEADER = 'litetap-txid';
export const MIN_TXID_HEADER = 'litetap-min-txid';
export const TRUNCATED_HEADER = 'litetap-truncated';
export const WARNING_HEADER = 'litetap-warning';

const UTF8 = new TextDecoder('utf-8', { fatal: true });
const GONE = new LitetapError('ABORTED', 'the client has gone');

/** libSQL clients read an error only if its content type has no charset. */
export function reply(body: string, status = 200, headers?: Record<string, string>): Response {
  return new Response(body, {
    status,
    headers: { 'content-type': 'application/json', 'cache-control': 'no-store', ...headers },
  });
}

/** For a reply that has no room for warnings in its body. */
export function warningHeader(warnings: readonly string[] | undefined): Record<string, string> {
  return warnings ? { [WARNING_HEADER]: warnings.join('. ').replace(/[^ -~]/g, '?') } : {};
}

export function whenClosed({ env: { outgoing } }: Exchange, then: () => void): void {
  if (outgoing.destroyed) then();
  else outgoing.once('close', then);
}

/** Aborts if the client leaves before it has its answer, or after `timeout` milliseconds unless that is 0. */
export function lifetime(c: Exchange, timeout: number): AbortSignal {
  const controller = new AbortController();
  const timer = abortAfter(controller, timeout);
  whenClosed(c, () => {
    clearTimeout(timer);
    if (!c.env.outgoing.writableEnded) controller.abort(GONE);
  });
  return controller.signal;
}

/** For one part of a long request: aborts with `outer`, or after `timeout`. Call `clear` when the part is done. */
export function deadlineOf(outer: AbortSignal, timeout: number): { signal: AbortSignal; clear(): void } {
  const controller = new AbortController();
  const timer = abortAfter(controller, timeout);
  const stopWatching = onAbort(outer, () => controller.abort(outer.reason));
  return {
    signal: controller.signal,
    clear() {
      clearTimeout(timer);
      stopWatching();
    },
  };
}

function abortAfter(controller: AbortController, timeout: number) {
  const message = `the request did not finish within ${timeout} ms (--timeout)`;
  return timeout > 0
    ? setTimeout(() => controller.abort(new LitetapError('TIMEOUT', message)), timeout)
    : undefined;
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

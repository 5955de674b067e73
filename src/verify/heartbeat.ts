// Tells a dead man's switch that all is well. Whoever has its URL can silence the alarm, so no message holds any of it.

import { sleep } from '../base/async.js';
import { invalid, throwIfAborted } from '../base/errors.js';
import { createLog } from '../base/log.js';
import type { BackupOptions } from '../client/backup-options.js';
import { fieldOf } from '../store/failures.js';
import { createNodeTransport } from '../store/http/node-transport.js';

const ATTEMPTS = 3;
const TIMEOUT_MS = 10_000;
const MOST_REDIRECTS = 3;

export function heartbeatUrl(given: string | URL | undefined): URL | undefined {
  if (given === undefined) return undefined;
  const url = URL.canParse(String(given)) ? new URL(given) : undefined;
  if (url?.protocol === 'https:' || url?.protocol === 'http:') return url;
  throw invalid('heartbeat must be an http:// or https:// URL');
}

/** A failure is only a warning: the service raises its own alarm when it hears nothing. */
export async function sendHeartbeat(
  url: URL,
  { signal, logger, retry }: BackupOptions,
): Promise<'sent' | 'failed'> {
  for (let attempt = 1; ; attempt++) {
    const answer = await ask(url, signal);
    throwIfAborted(signal);
    const status = typeof answer === 'number' ? answer : undefined;
    if (status && status < 300) return 'sent';
    if (attempt === ATTEMPTS || (status && status < 500 && status !== 429)) {
      createLog(logger).notice(
        `the heartbeat was not delivered: ${status ? `HTTP status ${status}` : answer}`,
      );
      return 'failed';
    }
    await sleep((retry?.backoff ?? 100) * 5 * attempt, signal);
  }
}

/** The reply's status, or why there was none. */
async function ask(first: URL, signal: AbortSignal | undefined): Promise<number | string> {
  const deadline = AbortSignal.timeout(TIMEOUT_MS);
  const either = signal ? AbortSignal.any([signal, deadline]) : deadline;
  try {
    for (let url = first, redirects = 0; ; redirects++) {
      const { status, location } = await get(url, either);
      if (status < 300 || status >= 400 || !location || redirects === MOST_REDIRECTS) return status;
      url = new URL(location, url);
    }
  } catch (error) {
    if (deadline.aborted) return `no answer in ${TIMEOUT_MS / 1000} s`;
    const code = fieldOf(fieldOf(error, 'cause'), 'code');
    return `the connection failed${typeof code === 'string' ? ` (${code})` : ''}`;
  }
}

async function get({ origin, pathname, search, username, password }: URL, signal: AbortSignal) {
  const transport = await createNodeTransport(origin, {});
  try {
    const login = Buffer.from(decodeURIComponent(`${username}:${password}`)).toString('base64');
    const headers = {
      'user-agent': 'litetap',
      ...((username || password) && { authorization: `Basic ${login}` }),
    };
    const reply = await transport.get({ origin, path: pathname + search, headers, signal });
    reply.discard();
    return { status: reply.status, location: reply.header('location') };
  } finally {
    transport.close();
  }
}

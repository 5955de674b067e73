import { isIP } from 'node:net';
import { quote } from '../../service/operations/failure.js';
import {
  type Exchange,
  MIN_TXID_HEADER,
  TRUNCATED_HEADER,
  TXID_HEADER,
  WARNING_HEADER,
} from '../http/exchange.js';
import { HttpError } from '../http/failures.js';
import type { Settings } from '../options.js';

const EXPOSED_HEADERS = [
  TXID_HEADER,
  'retry-after',
  TRUNCATED_HEADER,
  WARNING_HEADER,
  'content-disposition',
  'content-range',
  'accept-ranges',
  'etag',
].join(', ');

const forbidden = (message: string) => new HttpError(403, 'FORBIDDEN', message);

/** Decides which names and which pages may reach the server. Each check throws its refusal. */
export class Guard {
  readonly #settings: Settings;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  /** A web page can point its own name at this machine, and then counts as the same origin. An address cannot be moved. */
  checkHost(c: Exchange): void {
    const name = (c.env.incoming.headers.host ?? '').toLowerCase().replace(/\.?(:\d*)?$/, '');
    if (isIP(name.replace(/^\[(.*)\]$/, '$1')) || name === 'localhost' || name.endsWith('.localhost')) return;
    const matches = (allowed: string) =>
      allowed.startsWith('*') ? name.endsWith(allowed.slice(1)) : name === allowed;
    if (this.#settings.allowHosts.some(matches)) return;
    throw forbidden(`this server does not answer to the name ${quote(name)}; add it with --allow-host`);
  }

  /** Refuses other sites' pages, unless CORS lets them in. Gives the answer to a preflight request. */
  checkOrigin(c: Exchange): Response | undefined {
    const { incoming, outgoing } = c.env;
    const { origin, host, 'sec-fetch-site': site } = incoming.headers;
    if (origin === undefined) {
      // An <img> or a <script> sends no Origin.
      if (site !== 'cross-site' && site !== 'same-site') return undefined;
      throw forbidden('another site may call this server only by CORS; see --cors');
    }
    if (site === 'same-origin' || origin.replace(/^https?:\/\//, '') === host?.toLowerCase())
      return undefined;
    const { cors } = this.#settings;
    if (!cors.includes(origin) && !cors.includes('*')) {
      throw forbidden(`pages from ${quote(origin)} may not call this server; allow them with --cors`);
    }
    outgoing.setHeader('access-control-allow-origin', cors.includes(origin) ? origin : '*');
    outgoing.setHeader('access-control-expose-headers', EXPOSED_HEADERS);
    outgoing.setHeader('vary', 'origin');
    if (incoming.method !== 'OPTIONS') return undefined;
    const headers = {
      'access-control-allow-methods': 'GET, POST',
      'access-control-allow-headers':
        incoming.headers['access-control-request-headers'] ??
        `authorization, content-type, ${MIN_TXID_HEADER}`,
      'access-control-max-age': '600',
    };
    return new Response(null, { status: 204, headers });
  }
}

import type { Call } from '../../service/operations/call.js';
import type { Exchange } from '../http/exchange.js';
import type { Fields } from '../http/fields.js';
import type { ServerParts } from '../parts.js';

export interface RouteRequest {
  readonly c: Exchange;
  readonly server: ServerParts;
  /** It is cancelled if the client leaves, and ends once the reply has been sent. */
  readonly call: Call;
  readonly fields: Fields;
  /** Aborts once the request's token is no longer good. */
  readonly revoked: AbortSignal;
}

/**
 * What a request must get past. `host` checks the Host header, and `token` also the origin and the token. The others
 * also take a place: `query` and `live` among the requests in hand, and `draining` likewise, but even during shutdown.
 */
export type Gate = 'none' | 'host' | 'token' | 'query' | 'live' | 'draining';

export interface Route {
  readonly path: string;
  /** Default: both. */
  readonly method?: 'GET' | 'POST';
  /** Default: `query`. */
  readonly gate?: Gate | ((c: Exchange) => Gate);
  /** It is about no one database, and so is not under `/db/<name>` in a directory. */
  readonly isGlobal?: boolean;
  /** It shows a role only what that may see. Without this, it is refused to any role that sees less than all. */
  readonly keepsToRole?: true;
  /** Any other is refused. Without these the body is left unread, and the query string unchecked. */
  readonly fields?: readonly string[];
  /** What is not a `Response` is sent as JSON, and must hold none of SQLite's values. */
  answer(request: RouteRequest): Promise<object> | object;
}

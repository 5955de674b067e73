import { BlockList, isIP } from 'node:net';
import { invalid } from '../base/errors.js';
import { environment } from '../base/log.js';
import { numberOption } from '../base/options.js';
import { delayOption, type ServiceOptions } from '../service/operations/limits.js';

/** Times are in milliseconds and sizes in bytes. docs/server.md has the defaults. */
export interface ServeOptions extends ServiceOptions {
  /** 0 takes a free one. */
  readonly port?: number;
  readonly host?: string;
  /** Default: `LITETAP_TOKEN`. */
  readonly token?: string;
  /** The path of a file of roles, each with a token of its own. */
  readonly policy?: string;
  /** Serves the Model Context Protocol at `/mcp`. */
  readonly mcp?: boolean;
  /** Names that the Host header may hold, besides `localhost` and IP addresses. `*.example.com` and `*` work. */
  readonly allowHosts?: readonly string[];
  /** Origins whose pages may call the server, or `*`. */
  readonly cors?: readonly string[];
  /** The paths of dashboard files. */
  readonly dashboards?: readonly string[];
  /** Serves each state as a SQLite file, deleted bytes and all. */
  readonly snapshots?: boolean;
  readonly maxBody?: number;
  /** Requests that may be running or waiting at once. */
  readonly maxQueue?: number;
  readonly maxLive?: number;
  /** How long a libSQL stream, and so its transaction, may sit idle. */
  readonly streamTimeout?: number;
  /** How long `close()` waits for requests and transactions. */
  readonly drainTimeout?: number;
}

export type Settings = ReturnType<typeof settle>;

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

/** The options, checked and with their defaults. */
export function settle(options: ServeOptions) {
  const { port = 8080, policy } = options;
  const host = (options.host ?? '127.0.0.1').replace(/^\[(.*)\]$/, '$1');
  const token = (options.token ?? environment('LITETAP_TOKEN'))?.trim() || undefined;
  const cors = (options.cors ?? []).map(toOrigin);
  if (!Number.isInteger(port) || port < 0 || port > 65_535) {
    throw invalid(`the port must be a whole number from 0 to 65535, not ${port}`);
  }
  if (token) assertFitsHeader(token, invalid);
  const isOpen = !token && policy === undefined;
  if (isOpen && !isLoopback(host)) {
    throw invalid(`listening on "${host}" lets other machines read the database; set LITETAP_TOKEN first`);
  }
  if (isOpen && cors.includes('*')) {
    throw invalid('CORS for * lets every web page read the database; name the origins, or set LITETAP_TOKEN');
  }
  return {
    port,
    host,
    token,
    policy,
    /** Whether it asks for no token. */
    isOpen,
    mcp: options.mcp ?? false,
    cors,
    allowHosts: [host, ...(options.allowHosts ?? []).map(toHostPattern)].map((name) => name.toLowerCase()),
    maxQueue: numberOption('maxQueue', options.maxQueue, 256, 1),
    maxLive: numberOption('maxLive', options.maxLive, 256),
    maxTransactions: options.limits?.connections ?? 128,
    snapshots: options.snapshots ?? false,
    maxBody: numberOption('maxBody', options.maxBody, 2 ** 20, 1),
    streamTimeout: delayOption('streamTimeout', options.streamTimeout, 30_000, 1),
    drainTimeout: delayOption('drainTimeout', options.drainTimeout, 10_000),
  };
}

export function assertFitsHeader(token: string, problem: (text: string) => Error): void {
  if (/^[\x21-\x7e]+$/.test(token)) return;
  throw problem('the token must be printable ASCII without spaces, so that it fits in a header');
}

function isLoopback(host: string): boolean {
  const family = isIP(host);
  return family ? LOOPBACK.check(host, family === 6 ? 'ipv6' : 'ipv4') : host.toLowerCase() === 'localhost';
}

function toOrigin(text: string): string {
  if (text === '*') return text;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && url.href === `${url.origin}/` && !text.includes('*')) return url.origin;
  throw invalid(`"${text}" is not an origin; give one like https://app.example.com, with no path`);
}

function toHostPattern(text: string): string {
  if (/^(\*|(\*\.)?[\w.-]+)$/.test(text)) return text;
  throw invalid(`"${text}" is not a host name; give one like db.example.com, with no scheme or port`);
}

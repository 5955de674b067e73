import { LitetapError } from '../base/errors.js';

/** A replica URL, taken apart as Litestream takes it apart. */
export interface StoreUrl {
  readonly scheme: string;
  readonly user?: string;
  readonly password?: string;
  /** With its port, if it has one. For S3 it may be an access point's ARN. */
  readonly host: string;
  /** Decoded and cleaned, with no slash at either end. */
  readonly path: string;
  /** Decoded, and otherwise as it was written. */
  readonly writtenPath: string;
  readonly query: URLSearchParams;
}

const MAX_URL_LENGTH = 8192;
const SCHEME = /^([a-z][a-z0-9+.-]*):\/\//i;
const ACCESS_POINT = /^(arn:[^/?]*:accesspoint\/[^/?]+)([^?]*)(?:\?(.*))?$/is;
const GENERIC = /^(?:([^/?#]*)@)?([^/?#]*)([^?#]*)(?:\?([^#]*))?/s;
const HOST = /^(?:[\w.-]*|\[[0-9a-f:.]+\])(?::(\d{1,5}))?$/i;

/** The scheme in lower case, or undefined for a plain path. */
export function schemeOf(url: string): string | undefined {
  return SCHEME.exec(url)?.[1]?.toLowerCase();
}

/** Not `new URL()`, which refuses ARNs and treats these schemes differently from one runtime to the next. */
export function parseStoreUrl(url: string): StoreUrl {
  if (url.length > MAX_URL_LENGTH) throw invalidUrl(`is longer than ${MAX_URL_LENGTH} characters`);
  const scheme = schemeOf(url);
  if (!scheme) throw invalidUrl('needs a scheme, as in s3://bucket/path');
  if (/\p{Cc}|\p{Cs}/u.test(url)) throw invalidUrl('holds a control character or a line break');
  const rest = url.slice(scheme.length + 3);
  if (/[?&]path=[^&]*%00/.test(rest)) throw invalidUrl('holds a null character');

  if (scheme === 's3' && /^arn:/i.test(rest)) {
    const [, host, path = '', query] = ACCESS_POINT.exec(rest) ?? [];
    if (!host) throw invalidUrl('must look like s3://arn:aws:s3:REGION:ACCOUNT:accesspoint/NAME/path');
    return { scheme, host, path: cleanPath(path), writtenPath: path, query: new URLSearchParams(query) };
  }

  const [, login, host = '', path = '', query] = GENERIC.exec(rest) ?? [];
  const address = HOST.exec(host);
  if (!address || Number(address[1] ?? 0) > 65535) {
    throw invalidUrl('has a bad host or port; in a password, write / ? # as %2F %3F %23');
  }
  const [user, ...password] = login?.split(':') ?? [];
  return {
    scheme,
    user: user ? decode(user) : undefined,
    password: password.length > 0 ? decode(password.join(':')) : undefined,
    host,
    path: cleanPath(decode(path)),
    writtenPath: decode(path),
    query: new URLSearchParams(query),
  };
}

/** The URL without its login and its query, where secrets are kept. */
export function displayUrl({ scheme, host, path }: StoreUrl): string {
  return `${scheme}://${host}${path && `/${path}`}`;
}

/** Never quotes the URL: in a broken one there is no telling which part is the secret. */
export function invalidUrl(problem: string): LitetapError {
  return new LitetapError('INVALID_URL', `the replica URL ${problem}`);
}

/** The URL's host, which most stores take for a bucket. */
export function requireHost(url: StoreUrl, form: string): string {
  if (!url.host || url.host.startsWith(':')) throw invalidUrl(`must look like ${form}`);
  return url.host;
}

/** A query parameter by its camel-case name or the hyphenated form of it. */
export function queryValue(url: StoreUrl, name: string): string | undefined {
  const hyphenated = name.replace(/[A-Z]+/g, (capitals) => `-${capitals.toLowerCase()}`);
  return url.query.get(name) || url.query.get(hyphenated) || undefined;
}

/** For base64, whose plus signs come out of a query as spaces unless they were escaped. */
export function base64QueryValue(url: StoreUrl, name: string): string | undefined {
  return queryValue(url, name)?.replaceAll(' ', '+');
}

/** As Litestream reads it: whatever is not a yes is a no. */
export function parseFlag(text: string | undefined): boolean | undefined {
  return text === undefined ? undefined : /^(true|t|yes|1)$/i.test(text);
}

export function splitHost(host: string): { hostname: string; port?: number } {
  const [, name = host, port] = /^(.*):(\d+)$/.exec(host) ?? [];
  return { hostname: name.replace(/^\[|\]$/g, ''), port: port ? Number(port) : undefined };
}

/** What comes before every key of a replica at `path`. */
export function keyRoot(path: string): string {
  return path && `${path}/`;
}

/** Without `.`, `..` and empty names, and with no slash at either end. */
export function cleanPath(path: string): string {
  const names: string[] = [];
  for (const name of path.split('/')) {
    if (name === '..') names.pop();
    else if (name !== '' && name !== '.') names.push(name);
  }
  return names.join('/');
}

function decode(text: string): string {
  let decoded: string;
  try {
    decoded = decodeURIComponent(text);
  } catch {
    throw invalidUrl('has a bad %-escape; write a percent sign as %25');
  }
  if (decoded.includes('\0')) throw invalidUrl('holds a null character');
  return decoded;
}

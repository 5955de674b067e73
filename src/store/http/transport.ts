import { LitetapError } from '../../base/errors.js';

export interface HttpRequest {
  /** Scheme, host and port. */
  readonly origin: string;
  /** Already escaped, with its query. */
  readonly path: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly signal?: AbortSignal;
}

export interface HttpReply {
  readonly status: number;
  header(name: string): string | undefined;
  /** Leaving a loop over it early drops the connection. */
  readonly body: AsyncIterable<Uint8Array>;
  /** For a body that will not be read. */
  discard(): void;
}

/** Makes one GET request, and follows no redirect. */
export interface Transport {
  get(request: HttpRequest): Promise<HttpReply>;
  close?(): void;
}

const MAX_TEXT_SIZE = 1 << 26;

interface TextOptions {
  readonly limit?: number;
  readonly onProgress?: (bytes: number) => void;
}

export async function readText(
  reply: HttpReply,
  { limit = MAX_TEXT_SIZE, onProgress }: TextOptions = {},
): Promise<string> {
  const decoder = new TextDecoder();
  let text = '';
  for await (const chunk of reply.body) {
    onProgress?.(chunk.length);
    text += decoder.decode(chunk, { stream: true });
    if (text.length > limit)
      throw new LitetapError('LIMIT_EXCEEDED', `the store's reply is over ${limit} bytes`);
  }
  return text + decoder.decode();
}

/** Escapes all but RFC 3986's unreserved characters, as signatures require. */
function escapeName(text: string): string {
  return encodeURIComponent(text).replace(
    /[!'()*]/g,
    (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

export function escapePath(path: string): string {
  return /^[\w./-]*$/.test(path) ? path : path.split('/').map(escapeName).join('/');
}

/** For whatever parses a path as a URL, and would drop the `./` of a key. Servers decode the slash again. */
export function withDotsKept(path: string): string {
  return path.replace(/(?<=\/\.{1,2})\//g, '%2F');
}

/** Sorted by name, as signatures require, and without the empty values. */
export function sortedQuery(parameters: Record<string, string | undefined>): string {
  return Object.entries(parameters)
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .flatMap(([name, value]) => (value ? `${name}=${escapeName(value)}` : []))
    .join('&');
}

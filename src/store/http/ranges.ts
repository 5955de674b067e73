import { hasCode, LitetapError } from '../../base/errors.js';
import { fileChanged, misconfigured } from '../failures.js';
import type { Probed, ReadOptions, StoreObject } from '../store.js';
import type { HttpReply } from './transport.js';

/** An object's version: its ETag, or else its size and time, told apart by the space that no ETag holds. */
export function versionOf(etag: string | undefined, size: number, modified: number | undefined): string {
  return bareTag(etag) || `${size} ${modified}`;
}

export function hasEtag({ version }: StoreObject): boolean {
  return !version.includes(' ');
}

export function rangeHeader({ offset, length }: ReadOptions): string {
  return `bytes=${offset}-${offset + length - 1}`;
}

/** The body of a successful reply, if it is the range that was asked for, of the version that was listed. */
export function rangeBody(
  url: string,
  reply: HttpReply,
  object: StoreObject,
  range: ReadOptions,
  replaced = isReplaced(reply, object),
): AsyncIterable<Uint8Array> {
  const problem = replaced ? fileChanged(url, object.key) : rangeProblem(url, reply, object, range);
  if (!problem) return reply.body;
  reply.discard();
  throw problem;
}

/** `Store.probe` for a store on HTTP. `get` asks for the first `length` bytes, and throws for an error's status. */
export async function probeOver(
  get: () => Promise<HttpReply>,
  { key, length, versionHeader = 'etag' }: { key: string; length: number; versionHeader?: string },
): Promise<Probed> {
  let reply: HttpReply;
  try {
    reply = await get();
  } catch (error) {
    if (hasCode(error, 'FILE_MISSING')) return 'missing';
    if (hasCode(error, 'STORE_DENIED', 'STORE_MISCONFIGURED', 'FILE_CHANGED')) return 'unknown';
    throw error;
  }
  const version = bareTag(reply.header(versionHeader));
  const size = Number(/^bytes 0-\d+\/(\d+)$/.exec(reply.header('content-range') ?? '')?.[1]);
  const modified = Date.parse(reply.header('last-modified') ?? '') || undefined;
  const object = { key, size, version, modified };
  const range = { offset: 0, length: Math.min(length, size) };
  if (!version || !size || rangeProblem('', reply, object, range)) {
    reply.discard();
    return 'unknown';
  }
  const bytes = new Uint8Array(range.length);
  let filled = 0;
  for await (const chunk of reply.body) {
    if (filled + chunk.length > bytes.length) return 'unknown';
    bytes.set(chunk, filled);
    filled += chunk.length;
  }
  if (filled < bytes.length) throw new Error(`the reply ended after ${filled} of ${bytes.length} bytes`);
  return { object, bytes };
}

function isReplaced(reply: HttpReply, object: StoreObject): boolean {
  if (hasEtag(object)) {
    const etag = bareTag(reply.header('etag'));
    return etag !== '' && etag !== object.version;
  }
  const modified = Date.parse(reply.header('last-modified') ?? '');
  // The header has whole seconds. If either time is unknown, the comparison is false.
  return Math.abs(modified - (object.modified ?? Number.NaN)) >= 1000;
}

function rangeProblem(
  url: string,
  reply: HttpReply,
  { key, size }: StoreObject,
  { offset, length }: ReadOptions,
): LitetapError | undefined {
  if (/gzip|br|deflate|zstd/i.test(reply.header('content-encoding') ?? '')) {
    return misconfigured(`${url} sent ${key} compressed; turn off compression in the server or its proxy`);
  }
  const declared = Number(reply.header('content-length') ?? length);
  if (reply.status !== 206) {
    if (reply.status === 200 && offset === 0 && length === size) {
      return declared === size ? undefined : fileChanged(url, key);
    }
    const message = `${url} ignored a range request for ${key} (HTTP ${reply.status}); check that the server, and any proxy before it, honours the Range header`;
    return misconfigured(message);
  }
  // A browser hides Content-Range unless the bucket exposes it.
  const contentRange = reply.header('content-range');
  const [, first, total] = /^bytes (\d+)-\d+\/(\d+|\*)$/.exec(contentRange ?? '') ?? [];
  if (total && total !== '*' && Number(total) !== size) return fileChanged(url, key);
  const fits =
    contentRange === undefined ? declared === length : Number(first) === offset && declared <= length;
  return fits ? undefined : new LitetapError('STORE_UNAVAILABLE', `${url} sent the wrong range of ${key}`);
}

function bareTag(etag: string | undefined): string {
  return etag?.replace(/^W\/|"/g, '') ?? '';
}

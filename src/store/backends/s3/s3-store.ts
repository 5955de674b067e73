import { hasCode, LitetapError } from '../../../base/errors.js';
import { fileMissing } from '../../failures.js';
import { hasEtag, probeOver, rangeBody, rangeHeader } from '../../http/ranges.js';
import type { HttpReply } from '../../http/transport.js';
import { foldersInside, objectsInside } from '../../keys/bucket-keys.js';
import { locatingStore, type Root } from '../../keys/locating-store.js';
import { s3Spellings } from '../../keys/spellings.js';
import type { ReadOptions, Store, StoreObject } from '../../store.js';
import { displayUrl, type StoreUrl } from '../../store-url.js';
import type { ListingPage } from './xml.js';

export interface ListCall {
  readonly prefix: string;
  readonly startAfter?: string;
  readonly delimiter?: string;
  readonly token?: string;
  readonly signal?: AbortSignal;
}

export interface GetCall {
  /** The bucket's key is `root` and then `key`. Messages show only `key`. */
  readonly root: string;
  readonly key: string;
  readonly range: string;
  readonly ifMatch?: string;
  readonly signal?: AbortSignal;
}

/** The two S3 calls that a reader needs: ListObjectsV2 and a ranged GetObject. */
export interface S3Calls {
  list(call: ListCall): Promise<ListingPage>;
  /** Gives only a successful reply. */
  get(call: GetCall): Promise<HttpReply>;
  close(): void;
}

/** An S3 replica, however its requests are sent. */
export function s3Store(location: StoreUrl, calls: S3Calls): Store {
  const url = displayUrl(location);
  /** Whether the server's If-Match works. Unknown until it has passed a request, or refused a good one. */
  let ifMatchWorks: boolean | undefined;

  async function* pages(
    root: string,
    inner: string,
    call: Omit<ListCall, 'prefix'>,
  ): AsyncGenerator<ListingPage> {
    // No replica has such keys inside its root, and some servers refuse the question.
    if (/(^|\/)\//.test(inner)) return;
    const tokens = new Set<string | undefined>();
    let token: string | undefined;
    do {
      tokens.add(token);
      const page = await calls.list({ ...call, prefix: root + inner, token });
      yield page;
      token = page.next;
      if (token && tokens.has(token)) {
        throw new LitetapError(
          'STORE_MISCONFIGURED',
          `the listing of ${url} goes round in a circle; check any cache before it`,
        );
      }
    } while (token);
  }

  /** The object as it is listed now: null if it is not, and undefined if listing is not allowed. */
  async function relisted(root: string, key: string, signal?: AbortSignal) {
    try {
      for await (const { objects } of pages(root, key, { signal })) {
        const found = objects.find((object) => object.key === root + key);
        if (found) return found;
      }
      return null;
    } catch (error) {
      if (hasCode(error, 'STORE_DENIED')) return undefined;
      throw error;
    }
  }

  async function get(root: string, object: StoreObject, options: ReadOptions): Promise<HttpReply> {
    const { key, version } = object;
    const call = { root, key, range: rangeHeader(options), signal: options.signal };
    const ifMatch = hasEtag(object) && ifMatchWorks !== false ? `"${version}"` : undefined;
    try {
      const reply = await calls.get({ ...call, ifMatch });
      if (ifMatch) ifMatchWorks ??= true;
      if (ifMatch || !hasEtag(object) || reply.header('etag')) return reply;
      // With neither If-Match nor an ETag in the reply, only a listing can vouch for the version.
      const now = await relisted(root, key, call.signal).catch((error: unknown) => {
        reply.discard();
        throw error;
      });
      return {
        ...reply,
        header: (name) => (name === 'etag' ? (now?.version ?? 'gone') : reply.header(name)),
      };
    } catch (error) {
      const isDoubtful = ifMatch && !ifMatchWorks && hasCode(error, 'FILE_CHANGED');
      if (!isDoubtful && !hasCode(error, 'STORE_DENIED')) throw error;
      const now = await relisted(root, key, call.signal).catch((failure: unknown) => {
        if (!hasCode(failure, 'FILE_CHANGED', 'STORE_MISCONFIGURED')) throw failure;
      });
      // A reader that may list only a prefix can be told that a deleted file is forbidden.
      if (now === null) throw fileMissing(url, key);
      if (!isDoubtful || now?.version !== version) throw error;
      // Some servers refuse every If-Match (SeaweedFS 3.97). From here on, the reply's ETag is compared.
      ifMatchWorks = false;
      return get(root, object, options);
    }
  }

  const at = (root: string): Root => ({
    async *list(prefix, { startAfter, signal } = {}) {
      for await (const { objects } of pages(root, prefix, {
        startAfter: startAfter && root + startAfter,
        signal,
      }))
        yield objectsInside(root, objects);
    },

    async folders(prefix, { signal, onProgress } = {}) {
      const names: string[] = [];
      for await (const { prefixes } of pages(root, prefix, { delimiter: '/', signal })) {
        onProgress?.();
        names.push(...foldersInside(root + prefix, prefixes));
      }
      return names;
    },

    probe(key, { length, signal }) {
      const range = rangeHeader({ offset: 0, length });
      return probeOver(() => calls.get({ root, key, range, signal }), { key, length });
    },

    async *read(object, options) {
      yield* rangeBody(url, await get(root, object, options), object, options);
    },
  });

  return locatingStore({ url, at, close: () => calls.close() }, s3Spellings(location));
}

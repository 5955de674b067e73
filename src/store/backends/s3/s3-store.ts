import { hasCode, ignoring } from '../../../base/errors.js';
import { fileMissing } from '../../failures.js';
import { hasEtag, probeOver, rangeBody, rangeHeader } from '../../http/ranges.js';
import type { HttpReply } from '../../http/transport.js';
import { bucketListing, type ListCall, type ListingPage } from '../../keys/bucket-keys.js';
import { locatingStore, type Root } from '../../keys/locating-store.js';
import { s3Spellings } from '../../keys/spellings.js';
import type { ReadOptions, Store, StoreObject } from '../../store.js';
import { displayUrl, type StoreUrl } from '../../store-url.js';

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

  const listing = (root: string) => bucketListing(url, root, (call) => calls.list(call));

  /** The object as it is listed now: null if it is not, and undefined if listing is not allowed. */
  async function relisted(root: string, key: string, signal?: AbortSignal) {
    try {
      for await (const objects of listing(root).list(key, { signal })) {
        const found = objects.find((object) => object.key === key);
        if (found) return found;
      }
      return null;
    } catch (error) {
      return ignoring('STORE_DENIED')(error);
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
      const now = await relisted(root, key, call.signal).catch(
        ignoring('FILE_CHANGED', 'STORE_MISCONFIGURED'),
      );
      // A reader that may list only a prefix can be told that a deleted file is forbidden.
      if (now === null) throw fileMissing(url, key);
      if (!isDoubtful || now?.version !== version) throw error;
      // Some servers refuse every If-Match (SeaweedFS 3.97). From here on, the reply's ETag is compared.
      ifMatchWorks = false;
      return get(root, object, options);
    }
  }

  const at = (root: string): Root => ({
    ...listing(root),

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

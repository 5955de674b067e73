import { misconfigured } from '../failures.js';
import type { Store, StoreObject } from '../store.js';

/** One request for a page of a bucket's listing. Keys are the bucket's whole keys. */
export interface ListCall {
  readonly prefix: string;
  readonly startAfter?: string;
  /** With one, what lies deeper comes as `prefixes`. */
  readonly delimiter?: string;
  readonly token?: string;
  readonly signal?: AbortSignal;
}

export interface ListingPage {
  readonly objects: StoreObject[];
  readonly prefixes: string[];
  /** Leads to the next page, if there is one. */
  readonly next?: string;
}

/** `list` and `folders` for the keys that start with `root`, in any bucket that is listed by the page. */
export function bucketListing(
  url: string,
  root: string,
  listPage: (call: ListCall) => Promise<ListingPage>,
): Required<Pick<Store, 'list' | 'folders'>> {
  async function* pages(inner: string, call: Omit<ListCall, 'prefix'>): AsyncGenerator<ListingPage> {
    // No replica has such keys inside its root, and some servers refuse the question.
    if (/(^|\/)\//.test(inner)) return;
    const tokens = new Set<string | undefined>();
    for (let token: string | undefined; !tokens.has(token); ) {
      tokens.add(token);
      const page = await listPage({ ...call, prefix: root + inner, token });
      yield page;
      if (!page.next) return;
      token = page.next;
    }
    throw misconfigured(`the listing of ${url} goes round in a circle; check any cache before it`);
  }
  return {
    async *list(prefix, { startAfter, signal } = {}) {
      for await (const { objects } of pages(prefix, { startAfter: startAfter && root + startAfter, signal }))
        yield objectsInside(root, objects);
    },
    async folders(prefix, { signal, onProgress } = {}) {
      const names: string[] = [];
      for await (const { prefixes } of pages(prefix, { delimiter: '/', signal })) {
        onProgress?.();
        names.push(...foldersInside(root + prefix, prefixes));
      }
      return names;
    },
  };
}

/** The objects under `root`, with keys relative to it. The markers that consoles make for folders are left out. */
export function objectsInside(root: string, objects: readonly StoreObject[]): StoreObject[] {
  return objects
    .filter(({ key }) => key.startsWith(root) && !key.endsWith('/'))
    .map((object) => ({ ...object, key: object.key.slice(root.length) }));
}

/** The names of the folders directly inside `parent` that these keys or common prefixes imply. */
export function foldersInside(parent: string, keys: Iterable<string>): string[] {
  const names = new Set<string>();
  for (const key of keys) {
    const end = key.indexOf('/', parent.length);
    if (end > parent.length && key.startsWith(parent)) names.add(key.slice(parent.length, end));
  }
  return [...names];
}

import { invalid } from '../base/errors.js';
import { objectsInside } from './keys/bucket-keys.js';
import type { Store } from './store.js';
import { keyRoot } from './store-url.js';

/** The part of `store` inside the folder `prefix`. Closing it leaves `store` open. */
export function prefixedStore(store: Store, prefix: string): Store {
  const path = prefix.replace(/\/$/, '');
  if (path.split('/').some((name) => name === '.' || name === '..')) {
    throw invalid(`${JSON.stringify(prefix)} does not name a folder inside the store`);
  }
  const root = keyRoot(path);
  const folders = store.folders?.bind(store);
  const probe = store.probe?.bind(store);
  return {
    url: path ? `${store.url.replace(/\/$/, '')}/${path}` : store.url,

    async *list(inner, options = {}) {
      const startAfter = options.startAfter === undefined ? undefined : root + options.startAfter;
      for await (const page of store.list(root + inner, { ...options, startAfter })) {
        yield objectsInside(root, page);
      }
    },

    read: (object, options) => store.read({ ...object, key: root + object.key }, options),
    probe:
      probe &&
      (async (key, options) => {
        const found = await probe(root + key, options);
        return typeof found === 'string' ? found : { ...found, object: { ...found.object, key } };
      }),
    folders: folders && ((inner, options) => folders(root + inner, options)),
    adviceIfEmpty: async (inner, options) => store.adviceIfEmpty?.(root + inner, options),
  };
}

import { LitetapError } from '../../src/base/errors.js';
import type { Store } from '../../src/store/store.js';
import type { MemoryStore } from '../support/memory-store.js';

/** `store` behind a cache that keeps its answers of "no such key", as CloudFront does, until `misses` is cleared. */
export function behindMissCache(store: MemoryStore) {
  const misses = new Set<string>();
  const cache: Store = {
    url: store.url,
    list: (prefix, options) => store.list(prefix, options),
    async *read(object, options) {
      if (misses.has(object.key)) throw new LitetapError('FILE_MISSING', `${object.key} is gone`);
      yield* store.read(object, options);
    },
    async probe(key, options) {
      const found = misses.has(key) ? 'missing' : ((await store.probe?.(key, options)) ?? 'unknown');
      if (found === 'missing') misses.add(key);
      return found;
    },
  };
  return { cache, misses };
}

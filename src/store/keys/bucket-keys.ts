import type { StoreObject } from '../store.js';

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

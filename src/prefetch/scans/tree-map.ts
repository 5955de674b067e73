import { LRUCache } from 'lru-cache';
import { PageMap } from '../../replica/page-map.js';
import type { View } from '../../replica/view.js';
import { type Interior, parseInterior } from '../../sqlite/btree.js';

const NODE_BYTES = 3 * 2 ** 20;
const DEEPEST = 20;

/** A page's place among its siblings. */
export interface Place {
  readonly parent: Interior;
  readonly index: number;
}

/**
 * The shape of a replica's B-trees, as far as it has been seen. SQLite caches interior pages itself and will
 * not ask for them again, so this outlives statements. It may be out of date; it is only used for guesses.
 */
export class TreeMap {
  readonly #parents = new PageMap();
  readonly #nodes = new LRUCache<number, Interior & { version: number }>({
    maxSize: NODE_BYTES,
    sizeCalculation: (node) => 200 + node.children.byteLength,
  });

  learnInterior(view: View, page: number, bytes: Uint8Array): Interior {
    const version = view.version(page);
    const known = this.#nodes.get(page);
    if (known?.version === version) return known;
    const node = { ...parseInterior(bytes, page), version };
    for (const child of node.children) if (child <= view.pageCount) this.#parents.set(child, page);
    this.#nodes.set(page, node);
    return node;
  }

  placeOf(page: number): Place | undefined {
    const parent = this.#nodes.get(this.#parents.get(page));
    const index = parent?.children.indexOf(page) ?? -1;
    return parent && index >= 0 ? { parent, index } : undefined;
  }

  /** The root above `node`, and how many levels lie between them. */
  rootOf(node: Interior): { root: Interior; depth: number } {
    let root = node;
    let depth = 0;
    for (let above = this.placeOf(root.page); above && depth < DEEPEST; above = this.placeOf(root.page)) {
      root = above.parent;
      depth++;
    }
    return { root, depth };
  }
}

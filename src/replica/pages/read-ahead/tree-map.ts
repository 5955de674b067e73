import { LRUCache } from 'lru-cache';
import { type Interior, parseInterior } from '../../../sqlite/btree.js';
import { PageMap } from '../../page-map.js';
import type { View } from '../../view.js';

const NODE_BYTES = 8 * 2 ** 20;
const DEEPEST = 20;
const INDEX_LEAVES = 64;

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
  /** Index leaves read lately, newest last: SQLite may be walking one without our seeing it. */
  readonly indexLeaves = new Set<number>();
  readonly #parents = new PageMap();
  readonly #nodes = new LRUCache<number, Interior & { version: number }>({
    maxSize: NODE_BYTES,
    sizeCalculation: (node) => 200 + node.children.length * 12,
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

  learnIndexLeaf(page: number): void {
    this.indexLeaves.delete(page);
    this.indexLeaves.add(page);
    for (const oldest of this.indexLeaves) {
      if (this.indexLeaves.size <= INDEX_LEAVES) break;
      this.indexLeaves.delete(oldest);
    }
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

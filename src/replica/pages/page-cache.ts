import { LRUCache } from 'lru-cache';

/** Scans may always use this share of the cache, and more while it is free. */
const SCAN_SHARE = 0.25;

/** Decoded pages by version. What scans bring in goes first, so that a scan leaves the hot pages alone. */
export class PageCache {
  readonly size: number;
  readonly #hot: LRUCache<string, Uint8Array>;
  readonly #scanned: LRUCache<string, Uint8Array>;
  /** Whether it still holds every page that it was ever given. */
  isComplete = true;

  constructor(size: number) {
    this.size = size;
    const options = { maxSize: Number.MAX_SAFE_INTEGER, sizeCalculation: (page: Uint8Array) => page.length };
    this.#hot = new LRUCache(options);
    this.#scanned = new LRUCache(options);
  }

  get bytes(): number {
    return this.#hot.calculatedSize + this.#scanned.calculatedSize;
  }

  get count(): number {
    return this.#hot.size + this.#scanned.size;
  }

  peek(key: string): Uint8Array | undefined {
    return this.#hot.peek(key) ?? this.#scanned.peek(key);
  }

  get(key: string, hot: boolean): Uint8Array | undefined {
    const page = this.#scanned.get(key);
    if (!page) return this.#hot.get(key);
    if (hot) {
      this.#scanned.delete(key);
      this.#hot.set(key, page);
    }
    return page;
  }

  set(key: string, page: Uint8Array, hot: boolean): void {
    if (this.peek(key)) return;
    (hot ? this.#hot : this.#scanned).set(key, page);
    while (this.bytes > this.size) {
      const scansFirst = this.#scanned.calculatedSize > this.size * SCAN_SHARE || this.#hot.size === 0;
      (scansFirst ? this.#scanned : this.#hot).pop();
      this.isComplete = false;
    }
  }

  keys(): string[] {
    return [...this.#hot.keys(), ...this.#scanned.keys()];
  }
}

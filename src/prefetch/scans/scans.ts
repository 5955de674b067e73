import { PageSet } from '../../base/page-set.js';
import { isInterior, isLeaf } from '../../sqlite/btree.js';
import { SCANS } from '../costs.js';
import { OverflowScan } from './overflow-scan.js';
import type { Scanner } from './scanner.js';
import type { Place } from './tree-map.js';
import { TreeScan } from './tree-scan.js';

/** Finds the scans among the pages that one statement reads, each of which then fetches ahead of itself. */
export class Scans {
  /** Pages that the worker keeps, and so reads without our seeing it. */
  kept = new PageSet();
  readonly #scanner: Scanner;
  readonly #overflow: OverflowScan;
  /** By root page and depth, the most recently used first. */
  readonly #byLevel = new Map<number, TreeScan[]>();
  /** The leaf last read in each tree, by its root. */
  readonly #leaves = new Map<number, number>();
  #current: TreeScan | OverflowScan | undefined;
  #root: number | undefined;
  /** The last page was a tree's, and its scan had not asked for it. */
  #isSurprised = false;

  constructor(scanner: Scanner) {
    this.#scanner = scanner;
    this.#overflow = new OverflowScan(scanner);
  }

  /** Whether the last page read was one of a run in order, which a pass would not foresee any better. */
  get isScanning(): boolean {
    return (this.#current?.streak ?? 0) >= SCANS.streak && !this.#isSurprised;
  }

  /** The pages most likely to be read after the last one. */
  upcoming(most: number): number[] {
    return this.#current?.upcoming(most) ?? [];
  }

  before(page: number, isMiss: boolean): void {
    const { trees } = this.#scanner;
    const place = trees.placeOf(page);
    this.#isSurprised = isMiss && !!place;
    if (!place) {
      this.#root = undefined;
      this.#overflow.follow(page, this.#leaves.values(), isMiss);
      this.#current = this.#overflow;
      return;
    }
    const { root, depth } = trees.rootOf(place.parent);
    const level = root.page * 32 + depth;
    const scans = this.#byLevel.get(level) ?? [];
    const scan = scans.find((candidate) => candidate.follow(page, place, isMiss)) ?? this.#start(place);
    if (scan !== scans[0]) {
      const others = scans.filter((other) => other !== scan).sort((a, b) => b.streak - a.streak);
      this.#byLevel.set(level, [scan, ...others.slice(0, SCANS.perLevel - 1)]);
    }
    this.#root = root.page;
    this.#current = scan;
  }

  /** Call once the page has come. Gives whether it is an interior page. */
  after(page: number, bytes: Uint8Array): boolean {
    const mayBeOverflow = this.#current === this.#overflow;
    const isInChain = mayBeOverflow && this.#overflow.streak > 1;
    if (!isInChain && isInterior(bytes, page)) return true;
    if (!isInChain && isLeaf(bytes, page)) this.#leaves.set(this.#root ?? page, page);
    else if (mayBeOverflow) this.#overflow.saw(page, bytes);
    return false;
  }

  /** A scan may have come a long way through pages that the worker kept. */
  #start(place: Place): TreeScan {
    const isKept = (step: number) => this.kept.has(place.parent.children[place.index + step] ?? 0);
    for (const direction of [1, -1] as const) {
      let behind = 0;
      while (behind < 4 * SCANS.shortStreak && isKept(-direction * (behind + 1))) behind++;
      if (behind < SCANS.shortStreak || isKept(direction)) continue;
      this.#isSurprised = false;
      return new TreeScan(this.#scanner, place, direction, behind);
    }
    return new TreeScan(this.#scanner, place, undefined, 1);
  }
}

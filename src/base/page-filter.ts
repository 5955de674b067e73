const MOST_BYTES = 128 * 1024;

/** A set of page numbers, a bit for each, that can cross threads. In a large database several pages share a bit. */
export class PageFilter {
  constructor(readonly bits: Uint8Array) {}

  static empty(pageCount: number): PageFilter {
    return new PageFilter(new Uint8Array(Math.min(MOST_BYTES, (pageCount >>> 3) + 1)));
  }

  add(page: number): void {
    const at = (page >>> 3) % this.bits.length;
    this.bits[at] = (this.bits[at] as number) | (1 << (page & 7));
  }

  /** False only for a page that was not added. */
  mayHave(page: number): boolean {
    return ((this.bits[(page >>> 3) % this.bits.length] as number) & (1 << (page & 7))) !== 0;
  }
}

import { FIRST_SLOT, type SharedMemory, SLOT_COUNT } from '../../engine/shared-memory.js';
import type { PageReader } from '../../replica/pages/page-reader.js';
import type { ReadAhead } from '../../replica/pages/read-ahead/read-ahead.js';
import type { Eventually } from '../../vfs/backend.js';

/** Pages go to a worker in runs, because a message there and back costs as much as decoding ten of them. */
export class PageFeed {
  readonly #shared: SharedMemory;
  #readAhead: ReadAhead | undefined;
  #pages: PageReader | undefined;
  /** What was written to each slot. */
  #slots: Uint8Array[] = [];
  #nextSlot = 0;
  #lastRun = 0;
  /** The run after the last one, decoded while the worker was busy. */
  readonly #prepared = new Map<number, Uint8Array>();

  constructor(shared: SharedMemory) {
    this.#shared = shared;
  }

  /** `trail` is the slots that the worker has read since it last asked. */
  read(
    readAhead: ReadAhead,
    pages: PageReader,
    page: number,
    trail: readonly number[],
  ): Eventually<Uint8Array> {
    if (readAhead !== this.#readAhead) {
      this.#prepared.clear();
      [this.#readAhead, this.#pages, this.#slots, this.#nextSlot] = [readAhead, pages, [], 0];
    }
    for (const slot of trail) {
      const bytes = this.#slots[slot];
      if (bytes) readAhead.observe(this.#shared.slotPages[slot] as number, bytes);
    }
    const prepared = this.#prepared.get(page);
    if (!prepared) return readAhead.read(page);
    readAhead.observe(page, prepared);
    return prepared;
  }

  /** Writes the page that was asked for, and after it those likely to be next that are at hand. */
  write(page: number, bytes: Uint8Array): void {
    const { control, ring, slotPages } = this.#shared;
    const slots = this.#shared.slots(bytes.length);
    // Longer runs are no faster, and decoding them holds up the event loop.
    const upcoming = this.#readAhead?.upcoming(slots / 8 - 1) ?? [];
    const first = this.#nextSlot + upcoming.length < slots ? this.#nextSlot : 0;
    let slot = first;
    const put = (number: number, content: Uint8Array) => {
      ring.set(content, slot * content.length);
      slotPages[slot] = number;
      this.#slots[slot++] = content;
    };
    put(page, bytes);
    for (const next of upcoming) {
      const content = this.#take(next);
      if (!content) break;
      this.#prepared.delete(next);
      put(next, content);
    }
    this.#prepared.delete(page);
    this.#nextSlot = slot;
    this.#lastRun = slot - first;
    control[FIRST_SLOT] = first;
    control[SLOT_COUNT] = this.#lastRun;
  }

  prepareNext(): void {
    if (this.#lastRun < 32) return;
    if (this.#prepared.size > 4 * this.#lastRun) this.#prepared.clear();
    for (const page of this.#readAhead?.upcoming(2 * this.#lastRun - 1).slice(this.#lastRun - 1) ?? []) {
      const content = this.#take(page);
      if (!content) break;
      this.#prepared.set(page, content);
    }
  }

  #take(page: number): Uint8Array | undefined {
    const readAhead = this.#readAhead as ReadAhead;
    return this.#prepared.get(page) ?? this.#pages?.take(readAhead.view, page, readAhead.demand);
  }
}

import type { PageCall } from '../../engine/protocol.js';
import { FIRST_SLOT, KEEP, type SharedMemory, SLOT_COUNT, slotBytes } from '../../engine/shared-memory.js';
import { ReadAhead } from '../../replica/pages/read-ahead/read-ahead.js';
import type { Replica } from '../../replica/replica.js';
import type { View } from '../../replica/view.js';
import type { Eventually } from '../../vfs/backend.js';
import type { Wanted } from '../../vfs/run-ahead/run-ahead.js';

/** Neighbouring pages go to the worker together, to be kept, once enough of them have been asked for one by one. */
const GROUP_BITS = 6;
/** How many is enough, by the pages that the whole statement has asked for. */
const asksBeforeGroup = (asks: number) =>
  asks <= 128 ? Number.POSITIVE_INFINITY : asks <= 384 ? 4 : asks <= 768 ? 2 : 1;

/** One database file of the statement's connection. */
interface Source {
  readonly readAhead: ReadAhead;
  /** What the last pass wanted, in order, and where each is in that list until it has been sent. */
  wanted: readonly number[];
  unsent: Map<number, number>;
  readonly asksInGroup: Map<number, number>;
  /** A scan's run after the last one, decoded while the worker was busy. */
  readonly prepared: Map<number, Uint8Array>;
}

/**
 * Answers one statement's calls for pages. They go to the worker in runs, because a message there and back costs as
 * much as decoding ten of them.
 */
export class PageFeed {
  readonly slotBytes: number;
  /** Whether the statement has had to wait for the store. */
  isCold = false;
  readonly #sources: Source[];
  /** What was written to each slot, if reading it there is part of a scan. */
  readonly #slots: ({ source: Source; page: number; bytes: Uint8Array } | undefined)[] = [];
  #nextSlot = 0;
  #asks = 0;
  #lastScan: { source: Source; length: number } | undefined;

  constructor(replica: Replica, views: readonly View[], isWarming: boolean) {
    this.slotBytes = slotBytes(views);
    this.#sources = views.map((view) => ({
      readAhead: new ReadAhead(replica, view, isWarming),
      wanted: [],
      unsent: new Map(),
      asksInGroup: new Map(),
      prepared: new Map(),
    }));
  }

  get cost(): { requests: number; bytes: number } {
    const cost = { requests: 0, bytes: 0 };
    for (const { readAhead } of this.#sources) {
      cost.requests += readAhead.demand.requests;
      cost.bytes += readAhead.demand.bytes;
    }
    return cost;
  }

  /** The page, or undefined if it is not at hand and the call would rather not wait. */
  read({ file, page, patience, trail }: PageCall): Eventually<Uint8Array | undefined> {
    for (const slot of trail) {
      const read = this.#slots[slot];
      read?.source.readAhead.observe(read.page, read.bytes);
    }
    const { readAhead, prepared } = this.#sources[file] as Source;
    if (patience === 'pass') return readAhead.takeUnseen(page);
    const ready = prepared.get(page);
    if (ready) readAhead.observe(page, ready);
    const bytes = ready ?? readAhead.read(page);
    if (!(bytes instanceof Promise)) return bytes;
    this.isCold = true;
    return patience === 'always' || (patience === 'scans' && readAhead.isScanning) ? bytes : undefined;
  }

  /** Resolves once the page that the statement stopped for has come, with those that its pass found. */
  async fetch(wanted: Wanted | undefined): Promise<void> {
    const rounds = this.#sources.map((source, file) => {
      source.wanted = wanted?.pages[file] ?? [];
      source.unsent = new Map(source.wanted.map((page, position) => [page, position]));
      if (wanted?.readsOnce) source.readAhead.demand.readsOnce = true;
      return source.readAhead.fetch(source.wanted, !!wanted?.isCutShort);
    });
    await Promise.all(rounds);
  }

  /** Writes the page that was asked for, and after it those likely to be next that are at hand. */
  write(shared: SharedMemory, { file, page, patience }: PageCall, bytes: Uint8Array | undefined): void {
    const { control, ring, slotPages } = shared;
    this.#lastScan = undefined;
    control[SLOT_COUNT] = 0;
    if (!bytes) return;

    const source = this.#sources[file] as Source;
    const { readAhead, prepared } = source;
    const slots = shared.slots(this.slotBytes);
    // Longer runs are no faster, and decoding them holds up the event loop.
    const most = slots / 8 - 1;
    const isPass = patience === 'pass';
    const isScan = !isPass && readAhead.isScanning;
    const toKeep = isScan ? undefined : this.#toKeep(source, page, most, isPass);
    const following = toKeep ?? readAhead.upcoming(most);
    const first = this.#nextSlot + following.length < slots ? this.#nextSlot : 0;
    let slot = first;
    const put = (number: number, content: Uint8Array) => {
      ring.set(content, slot * this.slotBytes);
      slotPages[slot] = number;
      this.#slots[slot++] = toKeep ? undefined : { source, page: number, bytes: content };
      prepared.delete(number);
    };
    put(page, bytes);
    for (const next of following) {
      const content = toKeep ? readAhead.takeUnseen(next) : (prepared.get(next) ?? readAhead.take(next));
      if (content) put(next, content);
      else if (!toKeep) break;
    }
    this.#nextSlot = slot;
    if (!toKeep) this.#lastScan = { source, length: slot - first };
    control[FIRST_SLOT] = first;
    control[SLOT_COUNT] = slot - first;
    control[KEEP] = toKeep ? 1 : 0;
  }

  prepareNext(): void {
    if (!this.#lastScan || this.#lastScan.length < 32) return;
    const { length, source } = this.#lastScan;
    const { readAhead, prepared } = source;
    if (prepared.size > 4 * length) prepared.clear();
    for (const page of readAhead.upcoming(2 * length - 1).slice(length - 1)) {
      const content = prepared.get(page) ?? readAhead.take(page);
      if (!content) break;
      prepared.set(page, content);
    }
  }

  finish(): void {
    for (const { readAhead } of this.#sources) readAhead.finish();
  }

  /** If the worker should keep `page`, the others that it should have with it. */
  #toKeep(source: Source, page: number, most: number, isPass: boolean): number[] | undefined {
    const { wanted, unsent, asksInGroup, readAhead } = source;
    const position = unsent.get(page);
    if (position !== undefined && isPass) {
      const run = wanted.slice(position, position + most + 1).filter((other) => unsent.delete(other));
      return run.filter((other) => other !== page && !readAhead.wasTakenUnseen(other));
    }
    const group = page >>> GROUP_BITS;
    const asks = (asksInGroup.get(group) ?? 0) + 1;
    const isDense = asks >= asksBeforeGroup(++this.#asks) && !readAhead.demand.readsOnce;
    asksInGroup.set(group, isDense ? 0 : asks);
    if (!isDense) return isPass ? [] : undefined;
    const neighbours = Array.from({ length: 2 ** GROUP_BITS }, (_, index) => group * 2 ** GROUP_BITS + index);
    const isNew = (other: number) =>
      other !== page && other <= readAhead.view.pageCount && !readAhead.wasTakenUnseen(other);
    return neighbours.filter(isNew).slice(0, most);
  }
}

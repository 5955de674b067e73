import type { PageCall } from '../../engine/protocol.js';
import { FIRST_SLOT, KEEP, type SharedMemory, SLOT_COUNT, slotBytes } from '../../engine/shared-memory.js';
import type { Wanted } from '../../prefetch/passes/run-ahead.js';
import { ReadAhead } from '../../replica/pages/read-ahead/read-ahead.js';
import type { Replica } from '../../replica/replica.js';
import type { View } from '../../replica/view.js';
import type { Eventually } from '../../sql/vfs/backend.js';

/** Longer runs are no faster, and decoding them holds up the event loop. */
const LONGEST_RUN_BYTES = 256 * 1024;
/** Neighbouring pages go to the worker together, to be kept, once enough of them have been asked for one by one. */
const GROUP_BITS = 6;
/** How many is enough, by the pages that the whole statement has asked for. */
const asksBeforeGroup = (asks: number) =>
  asks <= 128 ? Number.POSITIVE_INFINITY : asks <= 384 ? 4 : asks <= 768 ? 2 : 1;

/** One database file of the statement's connection. */
interface Source {
  readonly readAhead: ReadAhead;
  /** What the passes have wanted, in order, and where each is in that list until it has been sent. */
  readonly wanted: number[];
  unsent: Map<number, number>;
  readonly asksInGroup: Map<number, number>;
  /** A scan's run after the last one, decoded while the worker was busy. */
  readonly prepared: Map<number, Uint8Array>;
  /** Likewise a group of neighbours, which goes with the next answer. `groupRoom` holds those that are not cached. */
  readonly group: Map<number, Uint8Array>;
  groupRoom?: Uint8Array;
}

/**
 * Answers one statement's calls for pages. They go to the worker in runs, because a message there and back costs as
 * much as decoding ten of them.
 */
export class PageFeed {
  readonly slotBytes: number;
  readonly #sources: Source[];
  /** What was written to each slot, if reading it there is part of a scan. */
  readonly #slots: ({ source: Source; page: number; bytes: Uint8Array } | undefined)[] = [];
  #nextSlot = 0;
  #asks = 0;
  #lastScan: { source: Source; length: number } | undefined;
  #dueGroup: { source: Source; pages: number[] } | undefined;

  constructor(replica: Replica, views: readonly View[], isWarming: boolean) {
    this.slotBytes = slotBytes(views);
    this.#sources = views.map((view) => ({
      readAhead: new ReadAhead(replica, view, isWarming),
      wanted: [],
      unsent: new Map(),
      asksInGroup: new Map(),
      prepared: new Map(),
      group: new Map(),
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
    const isForeseen = readAhead.isScanning || readAhead.hasAll;
    return patience === 'always' || (patience === 'scans' && isForeseen) ? bytes : undefined;
  }

  /** The bits of a `PageFilter` of what is at hand. */
  filter(file: number): Uint8Array | undefined {
    return (this.#sources[file] as Source).readAhead.filter()?.bits;
  }

  /** Resolves once the page that the statement stopped for has come, with those that its pass found. */
  async fetch(wanted: Wanted | undefined): Promise<void> {
    const rounds = this.#sources.map((source, file) => {
      const pages = wanted?.pages[file] ?? [];
      for (const page of pages) source.unsent.set(page, source.wanted.push(page) - 1);
      if (wanted?.readsOnce) source.readAhead.demand.readsOnce = true;
      return source.readAhead.fetch(pages, !!wanted?.isCutShort);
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
    const { readAhead, prepared, group } = source;
    const slots = shared.slots(this.slotBytes);
    const most = LONGEST_RUN_BYTES / this.slotBytes - 1;
    const isPass = patience === 'pass';
    const isScan = !isPass && readAhead.isScanning;
    const toKeep = isScan ? undefined : this.#toKeep(source, page, most, isPass);
    const following = toKeep ?? readAhead.upcoming(most);
    const first = this.#nextSlot + following.length + group.size < slots ? this.#nextSlot : 0;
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
    if (toKeep) {
      for (const [neighbour, content] of group) put(neighbour, content);
      group.clear();
    } else this.#lastScan = { source, length: slot - first };
    this.#nextSlot = slot;
    control[FIRST_SLOT] = first;
    control[SLOT_COUNT] = slot - first;
    control[KEEP] = toKeep ? 1 : 0;
  }

  /** Decodes pages for the next answer, while the worker is busy with the last. */
  prepareNext(): void {
    this.#prepareGroup();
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

  /** The statement has moved to a worker that has kept none of its pages. */
  forgetSent(): void {
    this.#asks = 0;
    for (const source of this.#sources) {
      source.unsent = new Map(source.wanted.map((page, position) => [page, position]));
      source.asksInGroup.clear();
      source.group.clear();
      source.readAhead.forgetUnseen();
    }
  }

  finish(): void {
    for (const { readAhead } of this.#sources) readAhead.finish();
  }

  #prepareGroup(): void {
    if (!this.#dueGroup) return;
    const { source, pages } = this.#dueGroup;
    const { pageSize } = source.readAhead.view;
    this.#dueGroup = undefined;
    source.groupRoom ??= new Uint8Array(LONGEST_RUN_BYTES);
    for (const [index, page] of pages.entries()) {
      const room = source.groupRoom.subarray(index * pageSize, (index + 1) * pageSize);
      const content = source.readAhead.takeUnseen(page, room);
      if (content) source.group.set(page, content);
    }
  }

  /** If the worker should keep `page`, the others that it should have with it. */
  #toKeep(source: Source, page: number, most: number, isPass: boolean): number[] | undefined {
    const { wanted, unsent, asksInGroup, readAhead } = source;
    const position = unsent.get(page);
    if (position !== undefined) {
      const run = wanted.slice(position, position + most + 1).filter((other) => unsent.delete(other));
      return run.filter((other) => other !== page && !readAhead.wasTakenUnseen(other));
    }
    const group = page >>> GROUP_BITS;
    const asks = (asksInGroup.get(group) ?? 0) + 1;
    const isDense = asks >= asksBeforeGroup(++this.#asks) && !readAhead.demand.readsOnce;
    asksInGroup.set(group, isDense ? 0 : asks);
    if (!isDense) return isPass || source.group.size > 0 ? [] : undefined;
    const neighbours = Array.from({ length: 2 ** GROUP_BITS }, (_, index) => group * 2 ** GROUP_BITS + index);
    const isNew = (other: number) =>
      other !== page && other <= readAhead.view.pageCount && !readAhead.wasTakenUnseen(other);
    this.#dueGroup = { source, pages: neighbours.filter(isNew).slice(0, most) };
    return [];
  }
}

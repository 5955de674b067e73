import { fileOfKey, type PageCall, pageOfKey } from '../../engine/protocol.js';
import { FIRST_SLOT, KEEP, type SharedMemory, SLOT_COUNT, slotBytes } from '../../engine/shared-memory.js';
import type { Ledger } from '../../prefetch/account.js';
import { HANDOVER } from '../../prefetch/costs.js';
import { Handover } from '../../prefetch/handover.js';
import type { Wanted } from '../../prefetch/passes/passes.js';
import { ReadAhead } from '../../prefetch/read-ahead.js';
import type { Replica } from '../../replica/replica.js';
import type { View } from '../../replica/view.js';
import type { Eventually } from '../../sql/vfs/backend.js';

/** Answers one statement's calls for pages, with runs of them in the worker's ring. */
export class PageFeed {
  readonly slotBytes: number;
  /** One for each database file of the statement's connection. */
  readonly #files: Handover[];
  #nextSlot = 0;

  constructor(replica: Replica, views: readonly View[], ledger: Ledger, isWarming: boolean) {
    this.slotBytes = slotBytes(views);
    this.#files = views.map((view) => new Handover(new ReadAhead(replica, view, ledger, isWarming)));
  }

  readAhead(file: number): ReadAhead {
    return this.#file(file).readAhead;
  }

  /** Notes the pages that SQLite has read without asking. After its last, there is nothing more to guess. */
  follow(trail: readonly number[], isLast = false): void {
    if (isLast) for (const { readAhead } of this.#files) readAhead.account.close();
    for (const key of trail) this.#file(fileOfKey(key)).noteRead(pageOfKey(key));
  }

  /** The page, or undefined if it is not at hand and the call would rather not wait. */
  read({ file, page, waits, trail }: PageCall): Eventually<Uint8Array | undefined> {
    this.follow(trail);
    if (waits === 'pass') return this.readAhead(file).takeToKeep(page);
    const bytes = this.#file(file).read(page);
    const mayWait = waits === 'always' || (waits === 'if-foreseen' && this.readAhead(file).isForeseen);
    return mayWait || !(bytes instanceof Promise) ? bytes : undefined;
  }

  /** Resolves once the page that the statement stopped for has come, with those that its pass found. */
  async fetch(wanted: Wanted | undefined): Promise<void> {
    const rounds = this.#files.map((handover, file) => {
      handover.expect(wanted?.pages[file] ?? []);
      return handover.readAhead.fetch(wanted, file);
    });
    await Promise.all(rounds);
  }

  /** Writes the page that was asked for, and after it those likely to be next that are at hand. */
  write(shared: SharedMemory, { file, page, waits }: PageCall, bytes: Uint8Array | undefined): void {
    const { control, ring, slotPages } = shared;
    control[SLOT_COUNT] = 0;
    if (!bytes) return;
    const most = HANDOVER.longestRunBytes / this.slotBytes;
    const { pages, isKept } = this.#file(file).runFor(page, bytes, most, waits === 'pass');
    if (this.#nextSlot + pages.length > shared.slots(this.slotBytes)) this.#nextSlot = 0;
    control[FIRST_SLOT] = this.#nextSlot;
    control[SLOT_COUNT] = pages.length;
    control[KEEP] = Number(isKept);
    for (const [number, content] of pages) {
      ring.set(content, this.#nextSlot * this.slotBytes);
      slotPages[this.#nextSlot++] = number;
    }
  }

  prepareNext(): void {
    for (const handover of this.#files) handover.prepareNext();
  }

  forgetSent(): void {
    for (const handover of this.#files) handover.forgetSent();
  }

  finish(): void {
    for (const { readAhead } of this.#files) readAhead.finish();
  }

  #file(file: number): Handover {
    return this.#files[file] as Handover;
  }
}

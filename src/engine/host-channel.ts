import { andThen, type Eventually, type ViewInfo } from '../sql/vfs/backend.js';
import { type Call, type PageCall, pageKey } from './protocol.js';
import { FIRST_SLOT, KEEP, type SharedMemory, SLOT_COUNT, slotBytes } from './shared-memory.js';

/** Whoever pages are fetched for. */
export interface PageUser {
  readonly views: readonly ViewInfo[];
  /** The pages that it has read without asking, of which the caller's thread has not been told. */
  readonly trail: number[];
  /** Takes a page that it will read again. */
  keep(key: number, bytes: Uint8Array): void;
}

/** The worker's way to ask the caller's thread for something. A platform supplies the waiting. */
export abstract class HostChannel {
  protected readonly shared: SharedMemory;
  readonly #slotOf = new Map<number, number>();
  /** The page in each slot of the ring. */
  readonly #slotKeys: number[] = [];
  #user: PageUser | undefined;

  constructor(shared: SharedMemory) {
    this.shared = shared;
  }

  abstract isCancelled(statement: number): boolean;

  /** Gives the answer, except for a `page` call, which is answered in `shared`. */
  abstract call(call: Call): Eventually<unknown>;

  /** The bytes are good until the next call. Undefined if the page is not at hand, and the call does not wait for it. */
  page(
    user: PageUser,
    file: number,
    page: number,
    waits: PageCall['waits'],
  ): Eventually<Uint8Array | undefined> {
    if (user !== this.#user) this.forgetPages(user);
    const key = pageKey(file, page);
    const slot = this.#slotOf.get(key);
    if (slot === undefined || this.#slotKeys[slot] !== key) {
      const trail = user.trail.splice(0);
      return andThen(this.call({ type: 'page', file, page, waits, trail }), () => this.#takeRun(user, file));
    }
    if (waits !== 'pass') {
      this.#slotOf.delete(key);
      user.trail.push(key);
    }
    return this.#contentOf(user, file, slot);
  }

  /** The ring holds the pages of one statement at a time, in the views that it had when they came. */
  forgetPages(next?: PageUser): void {
    this.#user = next;
    if (this.#slotOf.size > 0) this.#slotOf.clear();
  }

  /** Gives the first page of the run that has just arrived, and notes where the others are. */
  #takeRun(user: PageUser, file: number): Uint8Array | undefined {
    const { control, slotPages } = this.shared;
    const first = control[FIRST_SLOT] as number;
    const end = first + (control[SLOT_COUNT] as number);
    if (this.#slotOf.size > slotPages.length) this.forgetPages(user);
    for (let slot = first; slot < end; slot++) {
      const key = pageKey(file, slotPages[slot] as number);
      this.#slotKeys[slot] = key;
      if (control[KEEP]) user.keep(key, this.#contentOf(user, file, slot));
      if (slot > first) this.#slotOf.set(key, slot);
    }
    return end > first ? this.#contentOf(user, file, first) : undefined;
  }

  #contentOf({ views }: PageUser, file: number, slot: number): Uint8Array {
    const start = slot * slotBytes(views);
    return this.shared.ring.subarray(start, start + (views[file] as ViewInfo).pageSize);
  }
}

import { andThen, type Backend, type Eventually, type Fact, type ViewInfo } from '../vfs/backend.js';
import type { Call } from './protocol.js';
import { FIRST_SLOT, type SharedMemory, SLOT_COUNT } from './shared-memory.js';

/** The worker's line to the caller's thread, on behalf of whichever statement is running. */
export abstract class HostChannel implements Backend {
  pagesRead = 0;
  protected readonly shared: SharedMemory;
  protected statement = 0;
  readonly #slotOf = new Map<number, number>();
  #trail: number[] = [];
  #view: ViewInfo = { id: 0, lineage: 0, pageSize: 4096, pageCount: 0 };

  constructor(shared: SharedMemory) {
    this.shared = shared;
  }

  abstract get isCancelled(): boolean;

  /** Gives the answer, except for a `page` call, which is answered in `shared`. */
  abstract call(call: Call): Eventually<unknown>;

  /** The caller's thread chooses the view as it sends the statement, which saves asking for it. */
  serve(statement: number, view: ViewInfo): void {
    if (statement !== this.statement) this.#forgetPages();
    this.statement = statement;
    this.#view = view;
    this.pagesRead = 0;
  }

  peek(): ViewInfo {
    return this.#view;
  }

  pin(): ViewInfo {
    return this.#view;
  }

  unpin(): void {}

  page(page: number): Eventually<Uint8Array> {
    const slot = this.#slotOf.get(page);
    this.#slotOf.delete(page);
    this.pagesRead++;
    if (slot !== undefined && this.shared.slotPages[slot] === page) {
      this.#trail.push(slot);
      return this.#contentOf(slot);
    }
    const trail = this.#trail;
    this.#trail = [];
    return andThen(this.call({ type: 'page', page, trail }), () => this.#takeRun());
  }

  fact(name: Fact): Eventually<string> {
    return this.call({ type: 'fact', name }) as Eventually<string>;
  }

  travel(point: string): Eventually<void> {
    return andThen(this.call({ type: 'travel', point }), (view) => {
      this.#view = view as ViewInfo;
      this.#forgetPages();
    });
  }

  setPollInterval(ms: number | undefined): Eventually<number> {
    return this.call({ type: 'pollInterval', ms }) as Eventually<number>;
  }

  /** Gives the first page of the run that has just arrived, and notes where the others are. */
  #takeRun(): Uint8Array {
    const { control, slotPages } = this.shared;
    const slot = control[FIRST_SLOT] as number;
    if (this.#slotOf.size > slotPages.length) this.#slotOf.clear();
    for (let i = 1; i < (control[SLOT_COUNT] as number); i++)
      this.#slotOf.set(slotPages[slot + i] as number, slot + i);
    return this.#contentOf(slot);
  }

  #contentOf(slot: number): Uint8Array {
    const { pageSize } = this.#view;
    return this.shared.ring.subarray(slot * pageSize, (slot + 1) * pageSize);
  }

  #forgetPages(): void {
    if (this.#slotOf.size > 0) this.#slotOf.clear();
    this.#trail = [];
  }
}

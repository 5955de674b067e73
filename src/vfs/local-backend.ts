import { ignore } from '../base/async.js';
import { ReadAhead } from '../replica/pages/read-ahead/read-ahead.js';
import type { Timeline } from '../replica/timeline.js';
import type { Backend, Eventually, Fact, ViewInfo } from './backend.js';
import { infoOf, Session } from './session.js';

/** For SQLite on the replica's own thread, where it waits by promise. */
export class LocalBackend implements Backend {
  readonly #session: Session;
  #readAhead: ReadAhead | undefined;

  constructor(timeline: Timeline) {
    this.#session = new Session(timeline);
  }

  peek(): ViewInfo {
    return infoOf(this.#session.moment.view);
  }

  async pin(): Promise<ViewInfo> {
    await this.#session.timeline.freshen();
    const view = this.#session.pin();
    this.#readAhead = new ReadAhead(this.#session.timeline.replica, view);
    return infoOf(view);
  }

  unpin(): void {
    this.#readAhead?.finish();
    this.#readAhead = undefined;
    this.#session.unpin();
  }

  page(page: number): Eventually<Uint8Array> {
    return (this.#readAhead as ReadAhead).read(page);
  }

  async fact(name: Fact): Promise<string> {
    // These are how one finds out about lag, so lag must not fail them.
    if (!this.#session.isPinned) await this.#session.timeline.freshen()?.catch(ignore);
    return this.#session.fact(name);
  }

  travel(point: string): Promise<void> {
    return this.#session.timeline.travel(point);
  }

  setPollInterval(ms: number | undefined): number {
    return this.#session.setPollInterval(ms);
  }
}

import { ignore } from '../base/async.js';
import { LitetapError } from '../base/errors.js';
import { workOf } from '../prefetch/costs.js';
import { Passes, type Subject } from '../prefetch/passes/passes.js';
import type { Original, Shadows } from '../prefetch/passes/shadow.js';
import { ReadAhead } from '../prefetch/read-ahead.js';
import type { Timeline } from '../replica/timeline.js';
import { type Backend, type Eventually, type Fact, perform, type ViewInfo } from '../sql/vfs/backend.js';
import { infoOf, Snapshot } from '../sql/vfs/snapshot.js';
import { classify } from '../sqlite/statements.js';

/** FTS5's own statements name their tables so. */
const INTERNAL_SQL = /'\w+'\.'/;
/** The user's collations are out of our reach. */
const PLAIN_CONNECTION: Original = { attached: [], settings: [], collations: new Map() };

/** For SQLite on the replica's own thread, where it waits by promise. */
export class LocalBackend implements Backend {
  readonly replica = this;
  readonly #snapshot: Snapshot;
  readonly #shadows: Shadows;
  readonly #original = { ...PLAIN_CONNECTION };
  #db = 0;
  #readAhead: ReadAhead | undefined;
  /** The statement that last had to wait, and the pages read since it first did. */
  #statement: { readonly sql: string; readonly passes: Passes; pages: number } | undefined;

  constructor(timeline: Timeline, shadows: Shadows) {
    this.#snapshot = new Snapshot(timeline);
    this.#shadows = shadows;
  }

  opened(db: number): void {
    this.#db = db;
  }

  closed(): void {
    void perform(this.#shadows.close(this.#original));
  }

  peek(): ViewInfo {
    return infoOf(this.#snapshot.moment.view);
  }

  async pin(): Promise<ViewInfo> {
    await this.#snapshot.timeline.freshen();
    const view = this.#snapshot.pin();
    const { replica } = this.#snapshot.timeline;
    const ledger = { limit: Number.POSITIVE_INFINITY, accounts: [], scans: replica.resources.scans };
    this.#readAhead = new ReadAhead(replica, view, ledger);
    return infoOf(view);
  }

  unpin(): void {
    this.#readAhead?.finish();
    this.#readAhead = this.#statement = undefined;
    this.#snapshot.unpin();
  }

  page(page: number): Eventually<Uint8Array> {
    const readAhead = this.#readAhead as ReadAhead;
    const bytes = readAhead.read(page);
    if (this.#statement) this.#statement.pages++;
    if (!(bytes instanceof Promise) || readAhead.isForeseen || page === 1) return bytes;
    return this.#runAhead(readAhead, page).then(() => bytes);
  }

  async fact(name: Fact): Promise<string> {
    // These are how one finds out about lag, so lag must not fail them.
    if (!this.#snapshot.isPinned) await this.#snapshot.timeline.freshen()?.catch(ignore);
    return this.#snapshot.fact(name);
  }

  travel(point: string): Promise<void> {
    return this.#snapshot.timeline.travel(point);
  }

  setPollInterval(ms: number | undefined): number {
    return this.#snapshot.setPollInterval(ms);
  }

  /** A pass here never waits for a page, so it can run inside the read even on an Asyncify build. */
  async #runAhead(readAhead: ReadAhead, page: number): Promise<void> {
    const sql = this.#runningSql();
    if (sql === undefined) return;
    if (this.#statement?.sql !== sql) this.#statement = { sql, passes: new Passes(this.#shadows), pages: 0 };
    const { passes, pages } = this.#statement;
    const work = workOf(0, pages);
    if (!passes.isDue(work)) return;
    const subject: Subject = {
      original: this.#original,
      views: [infoOf(readAhead.view)],
      sql,
      isFirstRowOnly: false,
      bind: ignore,
      stakes: () => readAhead.account.stakes,
      mustStop: () => false,
      peek: (_file, other) => readAhead.take(other),
      read: (_file, other) => {
        const bytes = readAhead.take(other);
        if (bytes) return bytes;
        readAhead.prefetch([other]);
        throw new LitetapError('ABORTED', 'a page of the schema has left the cache');
      },
    };
    const wanted = await perform(passes.pass(subject, { file: 0, page, work, pagesRead: pages }));
    await readAhead.fetch(wanted, 0);
  }

  /** The newest query under way on the connection, with its parameters written in. A wrong guess only wastes a pass. */
  #runningSql(): string | undefined {
    for (const sql of this.#shadows.sqlite.runningQueries(this.#db))
      if (!INTERNAL_SQL.test(sql) && classify(sql).verb !== 'pragma') return sql;
    return undefined;
  }
}

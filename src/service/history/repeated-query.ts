import type { Target } from '../../base/point.js';
import type { Database } from '../../client/api.js';
import type { MeteredOptions } from '../../client/rows.js';
import { DiffSnapshot } from '../../history/compare/snapshot.js';
import { differIn, type Walk } from '../../history/walk.js';
import type { Backup } from '../../platform/node/backup.js';
import type { View } from '../../replica/view.js';

/** What tells a statement of its point, or of the whole file, by other means than the pages of tables. */
const BEYOND_PAGES = /litestream_|pragma|dbstat/i;

type Run<T> = (db: Database, options: MeteredOptions) => Promise<T>;

/** A statement at one state after another. It runs again only where a page that it read has changed. */
export class RepeatedQuery<T> {
  runs = 0;
  readonly #backup: Backup;
  readonly #walk: Walk;
  readonly #sql: string;
  readonly #run: Run<T>;
  /** The last result, the pages that it rests on if that is all, and the last state that it was found to hold for. */
  #last: { result: T; pages: Set<number> | undefined; state: DiffSnapshot } | undefined;

  /** `run` must pass its options on to the one statement that it runs, which is `sql`. */
  constructor(backup: Backup, walk: Walk, sql: string, run: Run<T>) {
    this.#backup = backup;
    this.#walk = walk;
    this.#sql = sql;
    this.#run = run;
  }

  async at(view: View, target?: Target): Promise<T> {
    const { replica, signal } = this.#backup;
    const last = this.#last;
    const state = await (last?.state.advance(view) ?? DiffSnapshot.of(replica, view, { signal }));
    const schema = await state.schema();
    if (
      last?.pages &&
      schema === (await last.state.schema()) &&
      !differIn(view, last.state.view, last.pages)
    ) {
      last.state = state;
      return last.result;
    }
    const pagesRead = new Set<number>();
    const result = await this.#run(this.#backup.sql(view, target), {
      ...this.#backup.statementOptions,
      pagesRead,
    });
    this.runs++;
    // Page 1 changes whenever the file grows. What matters in it is the schema.
    pagesRead.delete(1);
    const texts = [this.#sql, ...schema.all.flatMap(({ type, sql }) => (type === 'view' ? sql : []))];
    this.#last = {
      result,
      pages: texts.some((text) => BEYOND_PAGES.test(text)) ? undefined : pagesRead,
      state,
    };
    this.#walk.watch(pagesRead);
    if (!this.#last.pages) this.#walk.watch(undefined);
    return result;
  }
}

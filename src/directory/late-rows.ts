import { ignore } from '../base/async.js';
import type { Database, Result, RowIterator } from '../client/api.js';

/** Rows whose database is looked up at the first `next()`, since it may have been closed by then. */
export class LateRows<T> implements RowIterator<T> {
  readonly #start: () => Promise<RowIterator<T>>;
  #starting: Promise<RowIterator<T>> | undefined;
  #rows: RowIterator<T> | undefined;
  #isLeft = false;

  constructor(
    use: (work: (db: Database) => Promise<RowIterator<T>>) => Promise<RowIterator<T>>,
    iterate: (db: Database) => RowIterator<T>,
  ) {
    this.#start = () =>
      use(async (db) => {
        const rows = iterate(db);
        this.#rows = rows;
        // Once started, the statement itself keeps the database open. Its failure comes again from `next()`.
        await (this.#isLeft ? rows.return() : rows.info().catch(ignore));
        return rows;
      });
  }

  async info(): Promise<Omit<Result, 'rows'>> {
    return (await this.#begin()).info();
  }

  next(): Promise<IteratorResult<T>> {
    if (this.#isLeft) return this.return();
    return this.#rows?.next() ?? this.#begin().then((rows) => rows.next());
  }

  async return(): Promise<IteratorResult<T>> {
    this.#isLeft = true;
    await this.#rows?.return();
    return { done: true, value: undefined };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.return();
  }

  #begin(): Promise<RowIterator<T>> {
    this.#starting ??= this.#start();
    return this.#starting;
  }
}

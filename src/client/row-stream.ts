import { ignore } from '../base/async.js';
import type { LitetapError } from '../base/errors.js';
import type { QueryOptions, Result, RowIterator } from './api.js';
import type { Batch, Execution } from './pool/execution.js';
import { appendRows } from './rows.js';

export interface Started {
  readonly execution: Execution;
  readonly batch: Batch;
  /** Ends the statement, and gives back whatever it alone was using. */
  stop(): void;
}

const dropped = new FinalizationRegistry<() => void>((stop) => stop());

/** A statement's rows, fetched a batch at a time as they are consumed. It starts at the first `next()`. */
export class RowStream<T> implements RowIterator<T> {
  readonly #start: () => Promise<Started>;
  readonly #rowMode: QueryOptions['rowMode'];
  #starting: Promise<Started> | undefined;
  #started: Started | undefined;
  #filling: Promise<void> | undefined;
  #rows: T[] = [];
  #warnings: Pick<Result, 'warnings'> = {};
  #position = 0;
  #hasMore = true;
  #isLeft = false;
  #failure: LitetapError | undefined;

  constructor(start: () => Promise<Started>, rowMode: QueryOptions['rowMode']) {
    this.#start = start;
    this.#rowMode = rowMode;
  }

  async info(): Promise<Omit<Result, 'rows'>> {
    const { execution, batch } = await this.#begin();
    return { columns: batch.columns, ...execution.position, stats: execution.stats, ...this.#warnings };
  }

  async next(): Promise<IteratorResult<T>> {
    const cancelled = this.#started?.execution.cancelled;
    if (cancelled && !this.#isLeft) this.#fail(cancelled, true);
    while (this.#position === this.#rows.length && this.#hasMore) {
      this.#filling ??= this.#fill();
      await this.#filling;
    }
    if (this.#position < this.#rows.length) return { done: false, value: this.#rows[this.#position++] as T };
    const failure = this.#failure;
    this.#failure = undefined;
    if (failure) throw failure;
    return { done: true, value: undefined };
  }

  async return(): Promise<IteratorResult<T>> {
    this.#fail(undefined, true);
    void this.#starting?.then((started) => started.stop(), ignore);
    return { done: true, value: undefined };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.return();
  }

  #begin(): Promise<Started> {
    this.#starting ??= this.#start().then((started) => {
      this.#started = started;
      dropped.register(this, started.stop, this);
      this.#take(started.batch);
      return started;
    });
    return this.#starting;
  }

  async #fill(): Promise<void> {
    try {
      if (this.#started) this.#take(await this.#started.execution.step());
      else await this.#begin();
    } catch (error) {
      if (!this.#isLeft) this.#fail(error as LitetapError, false);
    } finally {
      this.#filling = undefined;
    }
  }

  #take({ values, columns, hasMore, failed, warnings }: Batch): void {
    if (warnings) this.#warnings = { warnings };
    if (!this.#isLeft) [this.#rows, this.#position] = [appendRows<T>([], values, columns, this.#rowMode), 0];
    if (failed || !hasMore || this.#isLeft) this.#fail(this.#isLeft ? undefined : failed, false);
  }

  /** No more batches come. `failure` follows the rows at hand, unless those are to be dropped. */
  #fail(failure: LitetapError | undefined, dropRows: boolean): void {
    this.#hasMore = false;
    this.#failure = failure;
    if (dropRows) [this.#rows, this.#position, this.#isLeft] = [[], 0, true];
    dropped.unregister(this);
    this.#started?.stop();
  }
}

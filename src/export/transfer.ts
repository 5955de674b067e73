// Moves rows from the worker that reads them to the jobs that write them. This thread only passes blocks along.
import { ignore } from '../base/async.js';
import type { Queryable } from '../client/api.js';
import type { JobGroup } from '../client/pool/job-group.js';
import type { MeteredOptions } from '../client/rows.js';
import type { JobName, Jobs } from './jobs.js';

/** Of packed rows in one job, and so in one of Parquet's row groups. Memory grows with it. */
const GROUP_BYTES = 8 * 2 ** 20;

export interface Query {
  readonly source: Queryable;
  readonly sql: string;
}

export class Transfer {
  constructor(
    readonly jobs: JobGroup,
    /** Is told how many more rows of a table have been written. */
    readonly onRows: (table: string, count: number) => void,
  ) {}

  run<Name extends JobName>(name: Name, job: Parameters<Jobs[Name]>[0]) {
    return this.jobs.run({ name, job }) as Promise<Awaited<ReturnType<Jobs[Name]>>>;
  }

  /** What `work` makes of each group of a query's rows, in order. Reading goes on while `atOnce` groups are at work. */
  async *map<T>(
    query: Query,
    atOnce: number,
    work: (rows: Uint8Array[]) => Promise<T>,
  ): AsyncGenerator<T, void> {
    const underWay: Promise<T>[] = [];
    for await (const rows of this.#groups(query)) {
      if (underWay.length === atOnce) yield await (underWay.shift() as Promise<T>);
      underWay.push(work(rows));
      underWay.at(-1)?.catch(ignore);
    }
    for (const result of underWay) yield await result;
  }

  async *#groups(query: Query): AsyncGenerator<Uint8Array[], void> {
    const options: MeteredOptions = { rowMode: 'array', packed: true };
    let [group, size] = [[] as Uint8Array[], 0];
    for await (const [block] of query.source.iterate<[Uint8Array]>(query.sql, [], options)) {
      group.push(block);
      size += block.length;
      if (size < GROUP_BYTES) continue;
      yield group;
      [group, size] = [[], 0];
    }
    if (size > 0) yield group;
  }
}

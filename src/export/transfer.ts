// Moves rows from the worker that reads them to the jobs that write them. This thread only passes blocks along.
import { ignore } from '../base/async.js';
import type { Queryable } from '../client/api.js';
import type { JobGroup } from '../client/pool/job-group.js';
import type { MeteredOptions } from '../client/rows.js';
import type { JobName, Jobs } from './jobs.js';

/** Of packed rows in one job, and so in one of Parquet's row groups. Memory grows with it. */
const GROUP_BYTES = 6 * 2 ** 20;

export interface Query {
  readonly source: Queryable;
  readonly sql: string;
}

export class Transfer {
  readonly #spareMemory: Uint8Array[] = [];

  constructor(
    readonly jobs: JobGroup,
    /** Is told how many more rows of a table have been written. */
    readonly onRows: (table: string, count: number) => void,
  ) {}

  run<Name extends JobName>(name: Name, job: Parameters<Jobs[Name]>[0]) {
    return this.jobs.run({ name, job }) as Promise<Awaited<ReturnType<Jobs[Name]>>>;
  }

  /**
   * What `work` makes of each group of a query's rows, in order. Reading goes on while `atOnce` groups are at work.
   * Groups lie in shared memory that is used again, since copies would pile up until each thread collected its garbage.
   */
  async *map<T>(
    query: Query,
    atOnce: number,
    work: (rows: Uint8Array) => Promise<T>,
  ): AsyncGenerator<T, void> {
    const options: MeteredOptions = { rowMode: 'array', packed: true };
    const underWay: Promise<T>[] = [];
    const spare = this.#spareMemory;
    let group: Uint8Array | undefined;
    let size = 0;
    const send = async (memory: Uint8Array) => {
      const result = await work(memory.subarray(0, size));
      spare.push(memory);
      return result;
    };
    const blocks = query.source.iterate<[Uint8Array]>(query.sql, [], options);
    for await (const [block] of blocks) {
      group = withRoom(group ?? spare.pop(), size, block.length);
      group.set(block, size);
      size += block.length;
      if (size < GROUP_BYTES) continue;
      if (underWay.length === atOnce) yield await (underWay.shift() as Promise<T>);
      underWay.push(send(group));
      underWay.at(-1)?.catch(ignore);
      [group, size] = [undefined, 0];
    }
    if (underWay.length === atOnce) yield await (underWay.shift() as Promise<T>);
    if (group && size > 0) underWay.push(send(group));
    underWay.at(-1)?.catch(ignore);
    for (const result of underWay) yield await result;
  }
}

/** Keeps the first `size` bytes. Small tables, of which a directory has thousands, take little. */
function withRoom(memory: Uint8Array | undefined, size: number, more: number): Uint8Array {
  if (memory && size + more <= memory.length) return memory;
  const grown = new Uint8Array(new SharedArrayBuffer(more + (size > 0 ? GROUP_BYTES + more : 0)));
  if (memory) grown.set(memory.subarray(0, size));
  return grown;
}

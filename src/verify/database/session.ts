// One pass over a database file that may still be filling: its header, its schema, and any of its trees.
import { availableParallelism } from 'node:os';
import { setImmediate } from 'node:timers/promises';
import { ignore, onAbort, untilAborted } from '../../base/async.js';
import { abortError, LitetapError, throwIfAborted } from '../../base/errors.js';
import type { Header } from '../../sqlite/header.js';
import type { CheckOptions, DatabaseFile } from './api.js';
import { FindingList } from './findings.js';
import { addDigest, type Digest, emptyDigest } from './rows/digest.js';
import type { SchemaPlan, TreePlan } from './rows/plan.js';
import type { RowRange } from './sql/computed.js';
import { readHeader } from './structure/layout.js';
import { pageReader, readFully } from './structure/page-reader.js';
import { PageStates } from './structure/page-states.js';
import { type PageSource, PageUse } from './structure/page-use.js';
import { type Run, runsOf, SCHEMA } from './structure/tree.js';
import type { JobArguments, JobName } from './threads/protocol.js';
import { Setup } from './threads/setup.js';
import { Workers } from './threads/workers.js';

const MIB = 2 ** 20;
const MOST_WORKERS = 4;
const BYTES_PER_WORKER = 8 * MIB;
const DEFAULT_WORKER_MEMORY = 1024 * MIB;
const RUN_BYTES = MIB;
/** Of one tree. It bounds memory, and lets the trees take turns. */
const RUNS_UNDER_WAY = 16;

export interface TreeSummary {
  readonly isSound: boolean;
  readonly digests: Digest[];
}

export class Session {
  readonly found = new FindingList();
  readonly source: PageSource;
  readonly #file: DatabaseFile;
  readonly #options: CheckOptions;
  readonly #states: PageStates;
  readonly #workers: Promise<Workers>;
  readonly #ending = new AbortController();
  readonly #stopListening: () => void;
  readonly #awaited = new Set<{ page: number; resolve(): void }>();
  /** Whether a fault may have kept pages from being claimed. */
  hasBrokenTree = false;
  #pagesDone = 0;
  #closed: Promise<void> | undefined;

  constructor(file: DatabaseFile, options: CheckOptions) {
    const { fd, pageSize, pageCount } = file;
    const { signal } = options;
    this.#file = { fd, pageSize, pageCount };
    this.#options = options;
    this.#states = PageStates.create(pageCount);
    this.#workers = this.#startWorkers();
    this.#workers.catch(ignore);
    this.source = {
      arrival: (page) => this.#arrival(page),
      read: async (page) => {
        await this.#arrival(page);
        throwIfAborted(this.#ending.signal);
        const bytes = new Uint8Array(pageSize);
        readFully(fd, bytes, (page - 1) * pageSize);
        return bytes;
      },
    };
    this.#stopListening = ignore;
    if (signal) this.#stopListening = onAbort(signal, () => void this.close(abortError(signal)));
  }

  /** Without `pages`, all have arrived. */
  deliver(pages?: ArrayLike<number>): void {
    if (pages) this.#states.deliver(pages);
    else this.#states.deliverAll();
    for (const waiter of this.#awaited) {
      if (!this.#states.hasArrived(waiter.page)) continue;
      this.#awaited.delete(waiter);
      waiter.resolve();
    }
  }

  /** Undefined if the header or the schema is damaged. */
  async open(): Promise<{ header: Header; schema: SchemaPlan } | undefined> {
    const header = readHeader(
      this.#file.pageCount > 0 ? await this.source.read(1) : undefined,
      this.#file,
      this.found,
    );
    if (!header || !(await this.walk(header, { ...SCHEMA, digests: [] })).isSound) return undefined;
    const schema = await this.run('plan', header);
    return schema && { header, schema };
  }

  /** Runs a job in a worker, and notes its findings. */
  async run<Name extends JobName>(name: Name, ...args: JobArguments<Name>) {
    const { value, findings } = await (await this.#workers).run(name, ...args);
    this.found.add(findings);
    return value;
  }

  pageUse(header: Header, found = this.found): PageUse {
    return new PageUse(
      header,
      found,
      this.#states,
      header.largestRoot ? pageReader(this.#file, this.#states) : undefined,
    );
  }

  /** Checks a tree. `afterRun` is given each sound part of a table with rowids. */
  async walk(
    header: Header,
    tree: TreePlan,
    afterRun?: (range: RowRange) => Promise<void>,
  ): Promise<TreeSummary> {
    const found = new FindingList();
    const use = this.pageUse(header, found);
    const digests = (tree.digestsRows ? [[]] : tree.digests).map(emptyDigest);
    const check = async (run: Run) => {
      const { value, findings } = await (await this.#workers).run('walk', header, tree, run);
      found.add(findings);
      for (const [i, digest] of value.digests.entries()) addDigest(digests[i] as Digest, digest);
      this.#pagesDone += value.pages;
      this.#options.onProgress?.(Math.min(this.#pagesDone, header.pageCount), header.pageCount);
      if (value.rowids && findings.faults.length === 0) await afterRun?.(value.rowids);
    };
    const underWay: Promise<void>[] = [];
    for await (const run of runsOf(tree, use, this.source, RUN_BYTES / header.pageSize)) {
      // A worker that waited for a page could do nothing else meanwhile.
      for (const { page } of run.leaves) if (!this.#states.hasArrived(page)) await this.#arrival(page);
      if (underWay.length === RUNS_UNDER_WAY) await underWay.shift();
      else await setImmediate();
      underWay.push(check(run));
      underWay.at(-1)?.catch(ignore);
    }
    await Promise.all(underWay);
    this.found.add(found);
    this.hasBrokenTree ||= found.faultCount > 0;
    return { isSound: found.faultCount === 0, digests };
  }

  /** Settles as `work` does, or fails as soon as the session is closed. */
  untilClosed<T>(work: Promise<T>): Promise<T> {
    work.catch(ignore);
    return untilAborted(work, this.#ending.signal);
  }

  close(reason = new LitetapError('CLOSED', 'the check of the database was stopped')): Promise<void> {
    this.#ending.abort(reason);
    this.#stopListening();
    this.#closed ??= this.#workers.then((workers) => workers.close(reason), ignore);
    return this.#closed;
  }

  #arrival(page: number): Promise<void> | undefined {
    if (this.#states.hasArrived(page)) return undefined;
    return new Promise((resolve) => this.#awaited.add({ page, resolve }));
  }

  async #startWorkers(): Promise<Workers> {
    const { setup: hook, workerMemory = DEFAULT_WORKER_MEMORY } = this.#options;
    const file = this.#file;
    const setup = await Setup.record(hook instanceof URL ? undefined : hook);
    const wanted = Math.ceil((file.pageCount * file.pageSize) / BYTES_PER_WORKER);
    const count = Math.min(wanted, MOST_WORKERS, availableParallelism());
    const opening = {
      file,
      states: this.#states.buffer,
      setup: hook instanceof URL ? hook.href : setup.outline(),
    };
    return new Workers(count, workerMemory, opening, setup);
  }
}

// One pass over a database file that may still be filling: its header, its schema, and any of its trees.
import { setImmediate } from 'node:timers/promises';
import { ignore, onAbort, untilAborted } from '../../base/async.js';
import { abortError, LitetapError, throwIfAborted } from '../../base/errors.js';
import { JobGroup } from '../../client/pool/job-group.js';
import { sendSetup } from '../../engine/job-setup.js';
import type { Header } from '../../sqlite/header.js';
import type { CheckOptions, DatabaseFile, Findings } from './api.js';
import { FindingList } from './findings.js';
import type { JobArguments, JobName, Jobs, Opening } from './jobs.js';
import { addDigest, type Digest, emptyDigest } from './rows/digest.js';
import type { SchemaPlan, TreePlan } from './rows/plan.js';
import type { RowRange } from './sql/computed.js';
import { readHeader } from './structure/layout.js';
import { pageReader, readFully } from './structure/page-reader.js';
import { ALL_PAGES, PageStates } from './structure/page-states.js';
import { type PageSource, PageUse } from './structure/page-use.js';
import { type Run, runsOf, SCHEMA } from './structure/tree.js';

const MIB = 2 ** 20;
/** Starting a worker costs about as much as checking this. */
const BYTES_PER_WORKER = 8 * MIB;
/** A worker is idle between two jobs, so shorter runs make a check slower. */
const RUN_BYTES = 3 * MIB;
/** Of one tree. It bounds memory, and lets the trees take turns. */
const RUNS_UNDER_WAY = 16;

/** `schema` is undefined if it, or the header, is damaged. */
type Work<Result> = (pass: FilePass, schema: SchemaPlan | undefined) => Promise<Result>;

/** It starts at once, works on pages as they arrive, and must be closed. */
export class FilePass<Result = unknown> implements PageSource {
  readonly found = new FindingList();
  /** Known by the time that there is a schema. */
  header!: Header;
  /** Whether a fault may have kept pages from being claimed. */
  hasBrokenTree = false;
  readonly #file: DatabaseFile;
  readonly #options: CheckOptions;
  readonly #states: PageStates;
  readonly #ending = new AbortController();
  readonly #awaited = new Set<{ page: number; resolve(): void }>();
  readonly #result: Promise<Result>;
  #jobs: JobGroup | undefined;
  #pagesDone = 0;

  constructor({ fd, pageSize, pageCount }: DatabaseFile, options: CheckOptions, work: Work<Result>) {
    const { signal, pool } = options;
    this.#file = { fd, pageSize, pageCount };
    this.#options = options;
    this.#states = PageStates.create(pageCount);
    this.#result = untilAborted(
      this.#open().then((schema) => work(this, schema)),
      this.#ending.signal,
    );
    this.#result.catch(ignore);
    pool.warmUp();
    if (signal)
      onAbort(
        this.#ending.signal,
        onAbort(signal, () => void this.close(abortError(signal))),
      );
  }

  /** Finishes, and closes. */
  whole(): Promise<Result> {
    return this.finish().finally(() => this.close());
  }

  /** The file is complete. */
  finish(): Promise<Result> {
    this.arrived([ALL_PAGES]);
    return this.#result;
  }

  /** These pages are in the file, and will not change. */
  arrived(pages: ArrayLike<number>): void {
    this.#states.deliver(pages);
    for (const waiter of this.#awaited) {
      if (!this.#states.hasArrived(waiter.page)) continue;
      this.#awaited.delete(waiter);
      waiter.resolve();
    }
  }

  arrival(page: number): Promise<void> | undefined {
    if (this.#states.hasArrived(page)) return undefined;
    return new Promise((resolve) => this.#awaited.add({ page, resolve }));
  }

  async read(page: number): Promise<Uint8Array> {
    const { fd, pageSize } = this.#file;
    await this.arrival(page);
    throwIfAborted(this.#ending.signal);
    const bytes = new Uint8Array(pageSize);
    readFully(fd, bytes, (page - 1) * pageSize);
    return bytes;
  }

  async #open(): Promise<SchemaPlan | undefined> {
    const { setup: hook, pool } = this.#options;
    const file = this.#file;
    const { setup, answer } = await sendSetup(hook);
    const header = readHeader(file.pageCount > 0 ? await this.read(1) : undefined, file, this.found);
    if (!header) return undefined;
    throwIfAborted(this.#ending.signal);
    const opening: Opening = { file, header, states: this.#states.buffer, setup };
    const jobs = new JobGroup(pool, 'verify', opening, answer);
    jobs.concurrency = Math.min(
      jobs.concurrency,
      Math.ceil((file.pageCount * file.pageSize) / BYTES_PER_WORKER),
    );
    this.header = header;
    this.#jobs = jobs;
    return (await this.walk({ ...SCHEMA, digests: [] })).isSound ? this.run('plan') : undefined;
  }

  /** Runs a job in a worker, and notes its findings. */
  async run<Name extends JobName>(name: Name, ...args: JobArguments<Name>) {
    const { value, findings } = await this.#send(name, ...args);
    this.found.add(findings);
    return value;
  }

  pageUse(found = this.found): PageUse {
    const readMap = this.header.largestRoot ? pageReader(this.#file, this.#states) : undefined;
    return new PageUse(this.header, found, this.#states, readMap);
  }

  /** Checks a tree. `afterRun` is given each sound part of a table with rowids. */
  async walk(tree: TreePlan, afterRun?: (range: RowRange) => Promise<void>) {
    const { pageSize, pageCount } = this.header;
    const found = new FindingList();
    const digests = (tree.digestsRows ? [[]] : tree.digests).map(emptyDigest);
    const check = async (run: Run) => {
      const { value, findings } = await this.#send('walk', tree, run);
      found.add(findings);
      for (const [i, digest] of value.digests.entries()) addDigest(digests[i] as Digest, digest);
      this.#pagesDone += value.pages;
      this.#options.onProgress?.(Math.min(this.#pagesDone, pageCount), pageCount);
      if (value.rowids && findings.faults.length === 0) await afterRun?.(value.rowids);
    };
    const underWay: Promise<void>[] = [];
    for await (const run of runsOf(tree, this.pageUse(found), this, RUN_BYTES / pageSize)) {
      // A worker that waited for a page could do nothing else meanwhile.
      for (const { page } of run.leaves) if (!this.#states.hasArrived(page)) await this.arrival(page);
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

  /** Once it has settled, the file is no longer read. */
  async close(reason = new LitetapError('CLOSED', 'the check of the database was stopped')): Promise<void> {
    this.#ending.abort(reason);
    this.#states.abandon();
    await this.#jobs?.close(reason);
  }

  #send<Name extends JobName>(name: Name, ...args: JobArguments<Name>) {
    type Result = { value: Awaited<ReturnType<Jobs[Name]>>; findings: Findings };
    return (this.#jobs as JobGroup).run([name, ...args]) as Promise<Result>;
  }
}

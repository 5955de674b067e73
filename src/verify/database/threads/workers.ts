// Hands jobs to worker threads.
import { MessageChannel, type Worker } from 'node:worker_threads';
import { LitetapError, messageOf } from '../../../base/errors.js';
import { receiveError } from '../../../engine/protocol.js';
import { ImportGate } from '../../../platform/node/import-gate.js';
import { startThread } from '../../../platform/node/programs.js';
import type {
  Answer,
  JobArguments,
  JobName,
  JobResult,
  Opening,
  Report,
  Request,
  WorkerData,
} from './protocol.js';
import type { Setup, SetupCall } from './setup.js';

/** A worker has its next jobs at hand, because the thread that deals them out is busy downloading. */
const JOBS_AT_HAND = 3;
/** These take so long that nothing should queue behind them. */
const LONG_JOBS: readonly JobName[] = ['explain', 'fullText'];
/** Starting a worker costs more than checking a small database, so one that is done waits this long for another. */
const LINGER_MS = 1000;

interface Job {
  readonly request: Request & { type: 'job' };
  resolve(result: JobResult): void;
  reject(error: unknown): void;
}

const lingering = new Set<Thread>();

class Thread {
  readonly memoryLimit: number;
  readonly jobs: Job[] = [];
  /** Its owner's. */
  events: { call(call: SetupCall): Answer; done(): void; failed(error: LitetapError): void } | undefined;
  readonly #worker: Worker;
  readonly #gate = new ImportGate();
  readonly #answers = new MessageChannel();
  readonly #answered = new Int32Array(new SharedArrayBuffer(4));
  #timer: NodeJS.Timeout | undefined;

  static take(memoryLimit: number): Thread {
    const thread =
      [...lingering].find((other) => other.memoryLimit === memoryLimit) ?? new Thread(memoryLimit);
    lingering.delete(thread);
    clearTimeout(thread.#timer);
    thread.#worker.ref();
    return thread;
  }

  constructor(memoryLimit: number) {
    const answers = this.#answers.port2;
    this.memoryLimit = memoryLimit;
    this.#worker = startThread('verify', {
      workerData: {
        memoryLimit,
        importGate: this.#gate.buffer,
        answers,
        answered: this.#answered,
      } satisfies WorkerData,
      transferList: [answers],
      resourceLimits: { stackSizeMb: 2, maxYoungGenerationSizeMb: 4 },
    });
    const fail = (message: string, cause?: unknown) => {
      lingering.delete(this);
      this.events?.failed(new LitetapError('WORKER_FAILED', message, { cause }));
    };
    this.#worker.on('message', (report: Report) => this.#receive(report));
    this.#worker.on('error', (error) => fail(`a worker failed: ${messageOf(error)}`, error));
    this.#worker.on('exit', (code) => fail(`a worker exited with code ${code}`));
  }

  get load(): number {
    return this.jobs.some(({ request }) => LONG_JOBS.includes(request.name))
      ? JOBS_AT_HAND
      : this.jobs.length;
  }

  post(request: Request): void {
    this.#worker.postMessage(request);
  }

  linger(): void {
    this.post({ type: 'close' });
    this.#worker.unref();
    this.#timer = setTimeout(() => this.end(), LINGER_MS).unref();
    lingering.add(this);
  }

  async end(): Promise<void> {
    lingering.delete(this);
    this.#answers.port1.close();
    await this.#gate.shut();
    await this.#worker.terminate();
  }

  #receive(report: Report): void {
    if (!this.events) return;
    if (report.type === 'call') {
      this.#answers.port1.postMessage(this.events.call(report));
      Atomics.store(this.#answered, 0, 1);
      Atomics.notify(this.#answered, 0);
    } else if (report.type === 'failed') this.events.failed(receiveError(report.error));
    else {
      this.jobs.shift()?.resolve(report);
      this.events.done();
    }
  }
}

/** The workers of one check. The first failure fails every job. */
export class Workers {
  readonly #threads: Thread[];
  readonly #waiting: Job[] = [];
  #failure: LitetapError | undefined;

  /** `setup` answers the calls of a hook that is a function, and so cannot be sent. */
  constructor(count: number, memoryLimit: number, opening: Opening, setup: Setup) {
    const events = {
      done: () => this.#deal(),
      failed: (error: LitetapError) => this.#fail(error),
      call(call: SetupCall): Answer {
        try {
          return { value: setup.call(call) };
        } catch (error) {
          return { failure: messageOf(error) };
        }
      },
    };
    this.#threads = Array.from({ length: count }, () => Thread.take(memoryLimit));
    for (const thread of this.#threads) {
      thread.events = events;
      thread.post({ type: 'open', ...opening });
    }
  }

  run<Name extends JobName>(name: Name, ...args: JobArguments<Name>): Promise<JobResult<Name>> {
    if (this.#failure) return Promise.reject(this.#failure);
    return new Promise<JobResult>((resolve, reject) => {
      this.#waiting.push({ request: { type: 'job', name, args }, resolve, reject });
      this.#deal();
    }) as Promise<JobResult<Name>>;
  }

  /** Once it has settled, no worker reads the file. */
  async close(reason: LitetapError): Promise<void> {
    const isHealthy = !this.#failure;
    this.#fail(reason);
    await Promise.all(
      this.#threads.splice(0).map((thread) => {
        thread.events = undefined;
        return isHealthy && thread.jobs.length === 0 ? thread.linger() : thread.end();
      }),
    );
  }

  #deal(): void {
    while (this.#waiting.length > 0) {
      const thread = this.#threads.reduce((best, other) => (other.load < best.load ? other : best));
      if (thread.load >= JOBS_AT_HAND) return;
      const job = this.#waiting.shift() as Job;
      thread.jobs.push(job);
      thread.post(job.request);
    }
  }

  #fail(error: LitetapError): void {
    this.#failure ??= error;
    for (const job of [...this.#waiting.splice(0), ...this.#threads.flatMap(({ jobs }) => jobs)])
      job.reject(this.#failure);
  }
}

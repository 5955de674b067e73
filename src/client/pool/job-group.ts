import type { LitetapError } from '../../base/errors.js';
import { type JobRequest, receiveError } from '../../engine/protocol.js';
import type { Eventually } from '../../sql/vfs/backend.js';
import type { Claim, Pool } from './pool.js';
import { nextRequestId, type RequestHost, type Thread } from './thread.js';

interface Job {
  readonly job: unknown;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/**
 * Work other than statements, for the pool's workers: engine/jobs.ts has their end. It keeps no more jobs in the
 * pool's queue than there are workers, so statements take turns with them.
 */
export class JobGroup {
  readonly #id = nextRequestId();
  readonly #pool: Pool;
  readonly #opening: JobRequest['opening'];
  readonly #host: RequestHost;
  readonly #waiting: Job[] = [];
  /** Each runs one job after another, and is known by what it asks of the pool. */
  readonly #lanes = new Map<Claim, Promise<void>>();
  readonly #threads = new Set<Thread>();
  #closed: LitetapError | undefined;
  /** The most jobs that run at once. */
  concurrency: number;

  /** `kind` names the jobs in src/worker.ts, which get `opening` in each worker. `answer` serves their `ask`. */
  constructor(
    pool: Pool,
    kind: string,
    opening: unknown,
    answer: (question: unknown) => Eventually<unknown>,
  ) {
    this.#pool = pool;
    this.#opening = { kind, opening };
    this.#host = { answer: (call) => call.type === 'ask' && answer(call.question) };
    this.concurrency = pool.settings.workers;
  }

  run(job: unknown): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.#closed) return reject(this.#closed);
      this.#waiting.push({ job, resolve, reject });
      if (this.#lanes.size >= this.concurrency) return;
      const claim = { isResumed: true };
      this.#lanes.set(claim, this.#runLane(claim));
    });
  }

  /** Fails the jobs that have not ended. Once it has settled, no worker runs any. */
  async close(reason: LitetapError): Promise<void> {
    this.#closed ??= reason;
    for (const job of this.#waiting.splice(0)) job.reject(reason);
    for (const claim of this.#lanes.keys()) this.#pool.withdraw(claim, reason);
    for (const thread of this.#threads) thread.cancel(this.#id, reason);
    await Promise.all(this.#lanes.values());
    for (const thread of this.#threads) {
      thread.notify({ type: 'finish', id: this.#id });
      thread.residents.delete(this);
    }
    this.#threads.clear();
  }

  async #runLane(claim: Claim): Promise<void> {
    while (this.#waiting.length > 0) {
      const thread = await this.#pool.acquire(claim).catch((error) => this.#waiting.shift()?.reject(error));
      if (!thread) continue;
      const job = this.#waiting.shift();
      if (job) await this.#send(thread, job.job).then(job.resolve, job.reject);
      this.#pool.release(thread);
    }
    this.#lanes.delete(claim);
  }

  async #send(thread: Thread, job: unknown): Promise<unknown> {
    const opening = this.#threads.has(thread) ? undefined : this.#opening;
    this.#threads.add(thread);
    thread.residents.add(this);
    const { value, error } = await thread.request({ type: 'job', id: this.#id, job, opening }, this.#host);
    if (this.#closed || error) throw this.#closed ?? (error && receiveError(error));
    return value;
  }
}

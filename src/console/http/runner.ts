// Decides which request is in flight, so that an older answer never replaces a newer one.
import { pause } from './pacing.js';
import { ApiError, toApiError } from './request.js';

const RETRY_MS = [500, 1000, 2000];
const SLOWEST_RETRY_MS = 5000;

type Follow<Answer> = (signal: AbortSignal) => AsyncIterable<Answer>;

export interface Question<Answer> {
  /** Whether it is about the past. */
  readonly isPast: boolean;
  ask(signal: AbortSignal): Promise<Answer>;
  /** Makes it a live question. */
  readonly follow?: Follow<Answer>;
  /** Takes each answer that is not out of date. */
  show(answer: Answer): void;
}

export type Activity = 'idle' | 'running' | 'live' | 'reconnecting';

export interface RunnerListener {
  failure(error: ApiError): void;
  activity(activity: Activity): void;
}

export class Runner<Answer> {
  readonly #listener: RunnerListener;
  #controller = new AbortController();
  #travelling = false;
  #next: Question<Answer> | undefined;

  constructor(listener: RunnerListener) {
    this.#listener = listener;
  }

  /** Drops whatever is running. The past does not change, so there a live question is asked once. */
  run(question: Question<Answer>): void {
    this.stop();
    const { signal } = this.#controller;
    this.#listener.activity('running');
    const { follow, isPast } = question;
    void (follow && !isPast ? this.#follow(question, follow, signal) : this.#ask(question, signal));
  }

  /** For a drag: lets the trip under way finish and show, and then asks only the newest question. */
  travel(question: Question<Answer>): void {
    if (this.#travelling && question.isPast) this.#next = question;
    else this.run(question);
  }

  stop(): void {
    this.#controller.abort();
    this.#controller = new AbortController();
    this.#travelling = false;
    this.#next = undefined;
    this.#listener.activity('idle');
  }

  async #ask(question: Question<Answer>, signal: AbortSignal): Promise<void> {
    this.#travelling = question.isPast;
    const outcome = await question.ask(signal).catch(toApiError);
    if (signal.aborted) return;
    if (outcome instanceof ApiError) this.#listener.failure(outcome);
    else question.show(outcome);
    if (this.#next) this.run(this.#next);
    else this.stop();
  }

  async #follow(question: Question<Answer>, follow: Follow<Answer>, signal: AbortSignal): Promise<void> {
    for (let failures = 0; !signal.aborted; failures++) {
      try {
        for await (const answer of follow(signal)) {
          if (signal.aborted) return;
          failures = 0;
          question.show(answer);
          this.#listener.activity('live');
        }
      } catch (thrown) {
        if (signal.aborted) return;
        const error = toApiError(thrown);
        this.#listener.failure(error);
        if (!error.passing) return this.stop();
        this.#listener.activity('reconnecting');
        await pause(RETRY_MS[failures] ?? SLOWEST_RETRY_MS, signal);
      }
    }
  }
}

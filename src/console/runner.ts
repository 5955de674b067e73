// Decides which request is in flight, so that an older answer never replaces a newer one.
import { type Answer, type Api, type ApiError, toApiError } from './api.js';
import { pause } from './pacing.js';

const RETRY_MS = [500, 1000, 2000];
const SLOWEST_RETRY_MS = 5000;

export interface Question {
  readonly api: Api;
  readonly sql: string;
  readonly at: string | undefined;
  readonly live: boolean;
}

export type Activity = 'idle' | 'running' | 'live' | 'reconnecting';

export interface RunnerListener {
  answer(answer: Answer, question: Question): void;
  failure(error: ApiError): void;
  activity(activity: Activity): void;
}

export class Runner {
  readonly #listener: RunnerListener;
  #controller = new AbortController();
  #travelling = false;
  #next: Question | undefined;

  constructor(listener: RunnerListener) {
    this.#listener = listener;
  }

  /** Drops whatever is running. The past does not change, so there a live question is asked once. */
  run(question: Question): void {
    this.stop();
    const { signal } = this.#controller;
    this.#listener.activity('running');
    void (question.live && !question.at ? this.#follow(question, signal) : this.#ask(question, signal));
  }

  /** For a drag: lets the trip under way finish and show, and then asks only the newest question. */
  travel(question: Question): void {
    if (this.#travelling && question.at) this.#next = question;
    else this.run(question);
  }

  stop(): void {
    this.#controller.abort();
    this.#controller = new AbortController();
    this.#travelling = false;
    this.#next = undefined;
    this.#listener.activity('idle');
  }

  async #ask(question: Question, signal: AbortSignal): Promise<void> {
    this.#travelling = question.at !== undefined;
    const outcome = await question.api.query(question.sql, question.at, signal).catch(toApiError);
    if (signal.aborted) return;
    if (outcome instanceof Error) this.#listener.failure(outcome);
    else this.#listener.answer(outcome, question);
    if (this.#next) this.run(this.#next);
    else this.stop();
  }

  async #follow(question: Question, signal: AbortSignal): Promise<void> {
    for (let failures = 0; !signal.aborted; failures++) {
      try {
        for await (const answer of question.api.live(question.sql, signal)) {
          if (signal.aborted) return;
          failures = 0;
          this.#listener.answer(answer, question);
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

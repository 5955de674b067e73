// How a part of the page gets what it shows. An answer is tied to the database and the subject that it was asked
// for, and is never given for another, however requests overlap.
import { signal } from '@preact/signals';
import { useLayoutEffect, useMemo } from 'preact/hooks';
import type { Api } from '../http/api.js';
import { keepAsking, type Pace, pause } from '../http/asking.js';
import { ApiError } from '../http/request.js';
import { isVisible } from './clock.js';
import { isLocating } from './points.js';
import { api } from './server.js';

export interface Question<T> extends Pace {
  /** All that the answer depends on. When it changes, the old answer goes at once. */
  readonly subject: unknown;
  /** When these change it is asked again, and the old answer stays, as `running`, until the new one comes. */
  readonly at?: string | undefined;
  readonly round?: unknown;
  /** Its stream stays open. */
  readonly isLive?: boolean;
  /** For what is costly: a drag along the timeline asks only where it rests this long. */
  readonly settleMs?: number;
  ask(routes: Api, signal: AbortSignal): Promise<T> | AsyncIterable<T>;
}

export type Activity = 'idle' | 'running' | 'live' | 'reconnecting';

export interface Answered<T> {
  readonly value?: T;
  readonly error?: ApiError;
  readonly activity: Activity;
}

interface Task<T> {
  readonly question: Question<T>;
  readonly routes: Api;
  readonly subject: string;
}

class Runner<T> {
  readonly heard = signal<{ task: Task<T>; outcome: T | ApiError } | undefined>(undefined);
  #stop = new AbortController();
  #trip: Task<T> | undefined;
  #next: Task<T> | undefined;

  /** In a drag, the trip under way may finish and show, and then only the newest is asked. */
  run(task: Task<T> | undefined): void {
    const trip = this.#trip;
    const isDrag = task && trip && isSame(task, trip) && task.question.round === trip.question.round;
    this.#next = isDrag && task.question.at !== undefined ? task : undefined;
    if (this.#next) return;
    this.#stop.abort();
    this.#stop = new AbortController();
    this.#trip = task?.question.at !== undefined && !task.question.settleMs ? task : undefined;
    if (task) void this.#ask(task, this.#stop.signal);
  }

  async #ask(task: Task<T>, signal: AbortSignal): Promise<void> {
    const { question, routes } = task;
    if (question.settleMs && this.heard.peek()) await pause(question.settleMs, signal);
    const hear = (outcome: T | ApiError) => {
      this.heard.value = { task, outcome };
      this.#trip = undefined;
      if (this.#next) this.run(this.#next);
    };
    await keepAsking(
      () => question.ask(routes, signal),
      { retries: question.isLive, ...question },
      signal,
      hear,
    );
  }
}

const isSame = <T>(a: Task<T>, b: Task<T>) => a.routes === b.routes && a.subject === b.subject;

/** Asks while the component is shown. */
export function useAnswer<T>(question: Question<T> | false | undefined): Answered<T> {
  const runner = useMemo(() => new Runner<T>(), []);
  const routes = api.value;
  const subject = JSON.stringify(question ? [question.subject] : null);
  const { at, round, isLive, refreshMs } = question || {};
  const isOngoing = isLive || refreshMs !== undefined;
  const isHeld = Boolean(
    (isOngoing && !isVisible.value) || (question && 'at' in question && isLocating.value),
  );
  const task = useMemo(
    () => (question && routes ? { question, routes, subject } : undefined),
    [routes, subject, at, round, isLive, isHeld],
  );
  useLayoutEffect(() => runner.run(isHeld ? undefined : task), [task]);
  useLayoutEffect(() => () => runner.run(undefined), []);

  const heard = runner.heard.value;
  if (!task) return { activity: 'idle' };
  if (!heard || !isSame(heard.task, task)) return { activity: 'running' };
  const { outcome } = heard;
  const hasFailed = outcome instanceof ApiError;
  const settled = isLive ? (hasFailed ? 'reconnecting' : 'live') : 'idle';
  const activity = heard.task === task ? settled : 'running';
  return hasFailed ? { error: outcome, activity } : { value: outcome, activity };
}

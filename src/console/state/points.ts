// Finds the states that the link's two points stand for. A typed time becomes a TXID before any page uses it,
// since "5 minutes ago" would be another state with each request, and by the time that a link is opened.
import { batch, computed, effect, signal, untracked } from '@preact/signals';
import type { Position, Warned } from '../../service/operations/replies.js';
import type { Api } from '../http/api.js';
import { keepAsking } from '../http/asking.js';
import { ApiError } from '../http/request.js';
import { link, note } from './address.js';
import { pointOf } from './link.js';
import { api, points } from './server.js';

export const ENDS = ['from', 'at'] as const;
export type End = (typeof ENDS)[number];

interface Found {
  readonly point: string;
  readonly outcome: (Position & Warned) | ApiError;
}

const found = { from: signal<Found | undefined>(undefined), at: signal<Found | undefined>(undefined) };
const isTxid = (point: string) => /^txid:[\da-f]{16}$/.test(point);
const listed = (point: string | undefined) => points.value.find((each) => pointOf(each) === point);

/** What the server said of one of the link's points, if it had to be asked. */
export function outcomeOf(end: End): Found['outcome'] | undefined {
  return found[end].value?.point === link.value[end] ? found[end].value?.outcome : undefined;
}

export function positionOf(end: End): Position | undefined {
  const outcome = outcomeOf(end);
  return outcome && !(outcome instanceof ApiError) ? outcome : listed(link.value[end]);
}

/** A time that cannot be found stays in the link, so that each page gets the server's error in its place. */
export const isLocating = computed(() =>
  ENDS.some((end) => link.value[end] !== undefined && !isTxid(link.value[end]) && !outcomeOf(end)),
);

async function locate(routes: Api, point: string, signal: AbortSignal): Promise<Found> {
  const ask = (at: string) => routes.query({ sql: 'select 1' }, at, signal);
  const outcome = await ask(point);
  const byTxid = pointOf(outcome);
  // What Litestream 0.3 wrote has no TXIDs, and only its time leads back to it.
  const again = point.startsWith('txid:') ? outcome : (listed(byTxid) ?? (await ask(byTxid).catch(() => {})));
  return { point: again?.time === outcome.time ? byTxid : outcome.time, outcome };
}

export function watchPoints(): void {
  for (const end of ENDS) {
    const wanted = computed(() => link.value[end]);
    api.subscribe(() => {
      found[end].value = undefined;
    });
    effect(() => {
      const [routes, point] = [api.value, wanted.value];
      if (point === found[end].peek()?.point) return;
      found[end].value = undefined;
      if (!routes || point === undefined || untracked(() => listed(point))) return;
      const stop = new AbortController();
      const hear = (heard: Found | ApiError) =>
        batch(() => {
          found[end].value = heard instanceof ApiError ? { point, outcome: heard } : heard;
          if (!(heard instanceof ApiError)) note({ [end]: heard.point });
        });
      void keepAsking(() => locate(routes, point, stop.signal), {}, stop.signal, hear);
      return () => stop.abort();
    });
  }
}

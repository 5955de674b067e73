// Whether what is shown as the present can be trusted to be. Everything that says so reads this.
import { computed } from '@preact/signals';
import type { ReplicaStatus } from '../../service/operations/replies.js';
import { formatDuration } from '../page/format.js';
import { now } from './clock.js';
import { status, statusFailure } from './server.js';

/** A status is asked for every second, so an older one says nothing of now. */
const STATUS_LASTS_MS = 5000;

const STATES = {
  following: ['Following', ''],
  restarted: [
    'Restarted',
    'The replica started again with another history, so earlier TXIDs now mean other data.',
  ],
  stalled: ['Stalled', 'The replica cannot be followed, so results may be out of date'],
  unreachable: ['Store unreachable', 'The store cannot be reached, so results may be out of date'],
} as const;

export interface Health {
  readonly state: ReplicaStatus['state'] | 'too-old' | 'offline' | 'waiting';
  readonly label: string;
  readonly warning: string;
}

/** It leaves the age out, since a screen reader would say each new one. */
function ageWarning({ tooOld, age, maxAge }: ReplicaStatus): string {
  if (!tooOld) return '';
  const limit = `${formatDuration((maxAge ?? 0) * 1000)} (--max-age)`;
  return age < 0
    ? `The newest transaction is dated more than ${limit} ahead. Check the primary's clock.`
    : `The newest transaction is older than ${limit}. Litestream may have stopped, or nothing is being written.`;
}

/** Seconds since the last status came. */
export const sinceStatus = computed(() => Math.max(0, now.value - (status.value?.heardAt ?? 0)) / 1000);

export const health = computed((): Health => {
  const [known, failure] = [status.value, statusFailure.value];
  if (failure?.isDamage) {
    const warning = `The present cannot be read: ${failure.message}\nThe Backup page and earlier points still work.`;
    return { state: 'stalled', label: 'Damaged', warning };
  }
  if (failure) {
    const label = failure.code === 'NO_ANSWER' ? 'Offline' : 'Unavailable';
    return { state: 'offline', label, warning: `Trying again: ${failure.message}` };
  }
  if (!known || sinceStatus.value * 1000 > STATUS_LASTS_MS)
    return { state: 'waiting', label: 'Waiting', warning: '' };
  const { state, lastError, tooOld, age } = known;
  const [label, trouble] = STATES[state];
  const cause = lastError && trouble ? `${trouble}: ${lastError.message}` : trouble;
  const warning = [cause, ageWarning(known)].filter(Boolean).join('\n');
  if (!tooOld || state !== 'following') return { state, label, warning };
  return { state: 'too-old', label: age < 0 ? 'Dated ahead' : 'Too old', warning };
});

/** Why a stream that is open may still not show the present, or else nothing. */
export const whyNotLive = computed(() => {
  const { state, label } = health.value;
  return state === 'following' || state === 'restarted' ? '' : label;
});

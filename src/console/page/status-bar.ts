import type { Failure, ReplicaStatus } from '../http/replies.js';
import { byId, setNote, setText, txidElement } from './dom.js';
import { formatAge, formatBytes, formatDuration } from './format.js';

const STATES = {
  following: 'Following',
  restarted: 'Restarted',
  stalled: 'Stalled',
  unreachable: 'Store unreachable',
};

const WARNINGS = {
  following: '',
  restarted: 'The replica started again with another history, so earlier TXIDs now mean other data.',
  stalled: 'The replica cannot be followed, so results may be out of date',
  unreachable: 'The store cannot be reached, so results may be out of date',
};

function showBanner(text: string): void {
  setNote(byId('banner'), text);
}

/** It leaves the age out, since a screen reader would say each new one. */
function ageWarning({ tooOld, age, maxAge }: ReplicaStatus): string {
  if (!tooOld) return '';
  const limit = `${formatDuration((maxAge ?? 0) * 1000)} (--max-age)`;
  return age < 0
    ? `The newest transaction is dated more than ${limit} ahead. Check the primary's clock.`
    : `The newest transaction is older than ${limit}. Litestream may have stopped, or nothing is being written.`;
}

function showState(state: string, label: string): void {
  byId('state').dataset.state = state;
  setText(byId('state'), label);
}

/** A result may be newer than the last status. */
export function showIfNewer(txid: string): void {
  if (txid > (byId('head-txid').textContent ?? '')) showNewest(txid);
}

function showNewest(txid: string): void {
  if (byId('head-txid').textContent !== txid) byId('head-txid').replaceChildren(txidElement(txid));
}

export function showStatus(status: ReplicaStatus): void {
  const { url, state, txid, lag, age, tooOld, lastError, pageCount, pageSize } = status;
  byId('top').classList.toggle('too-old', tooOld);
  byId('status').hidden = false;
  byId('replica-url').title = url;
  setText(byId('replica-url'), url);
  if (tooOld && state === 'following') showState('too-old', age < 0 ? 'Dated ahead' : 'Too old');
  else showState(state, STATES[state]);
  setText(byId('age'), formatAge(age));
  showNewest(txid);
  setText(byId('lag'), lag < 10 ? `${lag.toFixed(1)} s` : formatDuration(lag * 1000));
  setText(byId('size'), formatBytes(pageCount * pageSize));
  const trouble = lastError && WARNINGS[state] ? `${WARNINGS[state]}: ${lastError.message}` : WARNINGS[state];
  showBanner([trouble, ageWarning(status)].filter(Boolean).join('\n'));
}

export function showNoStatus(error: Failure): void {
  showState('unreachable', error.code === 'NO_ANSWER' ? 'Offline' : 'Unavailable');
  for (const id of ['lag', 'age']) setText(byId(id), 'unknown');
  showBanner(`Trying again: ${error.message}`);
}

export function clearStatus(): void {
  byId('status').hidden = true;
  byId('top').classList.remove('too-old');
  setText(byId('replica-url'), '');
  showBanner('');
}

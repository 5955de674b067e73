import type { ApiError, ReplicaStatus } from './api.js';
import { byId, setText, txidElement } from './dom.js';
import { formatBytes, formatDuration } from './format.js';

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

export function showBanner(text: string): void {
  setText(byId('banner'), text);
  byId('banner').hidden = text === '';
}

function showState(state: string, label: string): void {
  byId('state').dataset.state = state;
  setText(byId('state'), label);
}

export function showNewest(txid: string): void {
  if (byId('head-txid').textContent !== txid) byId('head-txid').replaceChildren(txidElement(txid));
}

export function showStatus({ url, state, txid, lag, lastError, pageCount, pageSize }: ReplicaStatus): void {
  byId('status').hidden = false;
  byId('replica-url').title = url;
  setText(byId('replica-url'), url);
  showState(state, STATES[state]);
  showNewest(txid);
  setText(byId('lag'), lag < 10 ? `${lag.toFixed(1)} s` : formatDuration(lag * 1000));
  setText(byId('size'), formatBytes(pageCount * pageSize));
  showBanner(lastError ? `${WARNINGS[state]}: ${lastError.message}` : WARNINGS[state]);
}

export function showNoStatus(error: ApiError): void {
  showState('unreachable', error.code === 'NO_ANSWER' ? 'Offline' : 'Unavailable');
  setText(byId('lag'), 'unknown');
  showBanner(`Trying again: ${error.message}`);
}

export function clearStatus(): void {
  byId('status').hidden = true;
  setText(byId('replica-url'), '');
  showBanner('');
}

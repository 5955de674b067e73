// The zone in which a typed time is read: the server's, UTC or the browser's.
import { signal } from '@preact/signals';
import { remembered } from './storage.js';

const choice = remembered('localStorage', 'litetap time zone');

export const OWN_ZONES = ['UTC', Intl.DateTimeFormat().resolvedOptions().timeZone];
/** Undefined leaves it to the server. */
export const chosenZone = signal(OWN_ZONES.find((zone) => zone === choice.get()));

export function chooseZone(zone: string | undefined): void {
  chosenZone.value = zone;
  choice.set(zone ?? '');
}

import { signal } from '@preact/signals';
import { remembered } from '../state/storage.js';

// Servers behind one balancer share an origin, and must not be sent each other's tokens.
const token = remembered('sessionStorage', `litetap token ${location.pathname}`);
/** The requests that were refused, and go on once a token is entered. */
export const awaitingToken = signal<readonly (() => void)[]>([]);

export const savedToken = token.get;

export function askForToken(): Promise<void> {
  return new Promise((resolve) => {
    awaitingToken.value = [...awaitingToken.peek(), resolve];
  });
}

export function enterToken(text: string): void {
  token.set(text.trim());
  for (const goOn of awaitingToken.value) goOn();
  awaitingToken.value = [];
}

import { signal } from '@preact/signals';

/** The browser's time, to the second. What shows an age reads this, and so ticks by itself. */
export const now = signal(Date.now());
/** A hidden tab stops asking: a browser allows six connections to a server, which its streams would use up. */
export const isVisible = signal(!document.hidden);

setInterval(() => {
  now.value = Date.now();
}, 1000);
document.addEventListener('visibilitychange', () => {
  [now.value, isVisible.value] = [Date.now(), !document.hidden];
});

import type { Warned } from '../../service/operations/replies.js';

const UNITS = ['KiB', 'MiB', 'GiB', 'TiB'];

export function formatCount(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
}

export function formatBytes(bytes: number): string {
  if (bytes < 1024) return `${bytes} B`;
  const power = Math.min(Math.floor(Math.log2(bytes) / 10), UNITS.length);
  const scaled = bytes / 1024 ** power;
  return `${scaled.toFixed(scaled < 100 ? 1 : 0)} ${UNITS[power - 1]}`;
}

export function formatDuration(ms: number): string {
  if (ms < 1000) return `${ms.toFixed(ms < 10 ? 1 : 0)} ms`;
  const seconds = ms / 1000;
  if (seconds < 60) return `${seconds.toFixed(seconds < 10 ? 1 : 0)} s`;
  if (seconds < 2 * 3600) return `${Math.round(seconds / 60)} min`;
  return seconds < 2 * 86_400 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86_400)} days`;
}

/** Exact, and as a dashboard's file takes it: `90m`. */
export function spanText(seconds: number): string {
  const [unit, length] = Object.entries({ d: 86_400, h: 3600, m: 60 }).find(
    ([, each]) => seconds % each === 0,
  ) ?? ['s', 1];
  return `${seconds / length}${unit}`;
}

export function formatShare(share: number): string {
  const percent = share * 100;
  return percent < 0.01 ? 'under 0.01%' : `${Number(percent.toPrecision(percent < 100 ? 2 : 3))}%`;
}

/** Always UTC, as SQLite's own times are, so that a shared link reads the same everywhere. */
export function formatTime(time: string): string {
  return `${time.slice(0, 10)} ${time.slice(11, 19)} UTC`;
}

/** A state's time is exact, since a second may hold several states. */
export function formatMoment(time: string): string {
  return `${time.slice(0, 10)} ${time.slice(11, 23).replace('.000', '')} UTC`;
}

/** How long ago something was. A primary's clock may be ahead of the server's. */
export function formatAge(seconds: number): string {
  if (seconds <= -1) return `${formatDuration(-seconds * 1000)} ahead`;
  return `${seconds < 60 ? `${Math.max(0, Math.floor(seconds))} s` : formatDuration(seconds * 1000)} ago`;
}

export function warningText({ warnings = [] }: Warned): string {
  return warnings.map((warning) => `Warning: ${warning}.`).join('\n');
}

/** Without the zeros that pad it. */
export function shortTxid(txid: string): string {
  return txid.replace(/^0+/, '');
}

/** Litestream escapes a tenant's name in some stores: `M%C3%BCller.db` is `Müller.db`. */
export function readableName(name: string): string {
  try {
    return decodeURIComponent(name);
  } catch {
    return name;
  }
}

import { LitetapError } from './errors.js';
import type { Log } from './log.js';
import { parseTime } from './parse-time.js';
import { TimeZone } from './time-zone.js';
import { formatTxid } from './txid.js';

/** A Date, or text: a timestamp, `5 minutes ago`, `txid:<hex>`, `earliest` or `latest`. */
export type Point = string | Date;

/** Which state of the database an answer came from. */
export interface Position {
  /** 16 hex digits, so TXIDs compare as strings. */
  readonly txid: string;
  /** RFC 3339: when that transaction was replicated. */
  readonly time: string;
}

/** A parsed point. */
export type Target =
  | { readonly kind: 'latest' }
  | { readonly kind: 'earliest' }
  | { readonly kind: 'txid'; readonly txid: bigint }
  | {
      readonly kind: 'time';
      readonly time: number;
      /** For a time that is still to come: a sentence that the user should see. */
      readonly warning?: string;
    };

export interface PointOptions {
  /** For a time that names no zone: an IANA name, or `local`. Default UTC. */
  readonly timeZone?: string;
  /** Hears the warning for a time that is still to come. */
  readonly log?: Log;
}

export const LATEST: Target = { kind: 'latest' };

/** A time that was rounded up to the second is no mistake. */
const ROUNDING_MS = 1000;

export async function parsePoint(
  point: Point,
  options: PointOptions = {},
  now = Date.now(),
): Promise<Target> {
  const zone = new TimeZone(options.timeZone);
  if (point instanceof Date && !Number.isNaN(point.getTime()))
    return timeTarget(point.getTime(), now, '', options.log);
  if (typeof point !== 'string')
    throw new LitetapError('INVALID_TIME', 'a point must be text or a valid Date');
  const text = point.trim().replace(/\s+/g, ' ');
  if (/^latest$/i.test(text)) return LATEST;
  if (/^earliest$/i.test(text)) return { kind: 'earliest' };
  const txid = /^txid ?: ?(.*)$/i.exec(text)?.[1];
  if (txid !== undefined) return { kind: 'txid', txid: parseTxid(txid) };
  const hint = /\dz$|^[\d.]+$/i.test(text) ? '' : `; times without a zone are read as ${zone.name}`;
  return timeTarget(await parseTime(text, now, zone), now, hint, options.log);
}

function timeTarget(time: number, now: number, hint: string, log: Log | undefined): Target {
  if (time <= now + ROUNDING_MS) return { kind: 'time', time };
  const times = `${formatTime(time)} is in the future (it is now ${formatTime(now)})`;
  const warning = `${times}, so this is the newest state so far${hint}`;
  log?.notice(warning);
  return { kind: 'time', time, warning };
}

/** What the user should be told about how a point was read, if anything. */
export function warningOf(target: Target): string | undefined {
  return target.kind === 'time' ? target.warning : undefined;
}

/** Text is hexadecimal, as Litestream prints it. */
export function parseTxid(txid: string | bigint | number): bigint {
  const digits = (typeof txid === 'string' ? txid.trim() : (txid?.toString(16) ?? '')).replace(/^0x/i, '');
  const value = /^[0-9a-f]{1,16}$/i.test(digits) ? BigInt(`0x${digits}`) : 0n;
  if (value > 0n) return value;
  const shown = JSON.stringify(String(txid).slice(0, 40));
  throw new LitetapError('INVALID_ARGUMENT', `${shown} is not a TXID: use 1 to 16 hex digits, above zero`);
}

/** Text that is read as `target` in any time zone. */
export function formatTarget(target: Target): string {
  if (target.kind === 'time') return formatTime(target.time);
  return target.kind === 'txid' ? `txid:${formatTxid(target.txid)}` : target.kind;
}

/** For a time before the earliest point. */
export function tooEarlyMessage(time: number, earliest: number): string {
  return `the replica does not go back to ${formatTime(time)}: the earliest time in it is ${formatTime(earliest)}, which "earliest" also names`;
}

export function formatTime(time: number): string {
  return new Date(time).toISOString();
}

/** A state's TXID and time, as users see them. */
export function positionOf({ txid, time }: { readonly txid: bigint; readonly time: number }): Position {
  return { txid: formatTxid(txid), time: formatTime(time) };
}

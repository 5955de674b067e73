import { LitetapError } from './errors.js';
import { parseTime } from './parse-time.js';

/** A Date, or text: a timestamp, `5 minutes ago`, `txid:<hex>` or `latest`. */
export type Point = string | Date;

/** A parsed point. */
export type Target =
  | { readonly kind: 'latest' }
  | { readonly kind: 'txid'; readonly txid: bigint }
  | { readonly kind: 'time'; readonly time: number };

export const LATEST: Target = { kind: 'latest' };

export async function parsePoint(point: Point, now = Date.now()): Promise<Target> {
  if (point instanceof Date && !Number.isNaN(point.getTime())) return { kind: 'time', time: point.getTime() };
  if (typeof point !== 'string')
    throw new LitetapError('INVALID_TIME', 'a point must be text or a valid Date');
  const text = point.trim().replace(/\s+/g, ' ');
  if (/^latest$/i.test(text)) return LATEST;
  const txid = /^txid ?: ?(.*)$/i.exec(text)?.[1];
  return txid === undefined
    ? { kind: 'time', time: await parseTime(text, now) }
    : { kind: 'txid', txid: parseTxid(txid) };
}

/** Text is hexadecimal, as Litestream prints it. */
export function parseTxid(txid: string | bigint | number): bigint {
  const digits = (typeof txid === 'string' ? txid.trim() : (txid?.toString(16) ?? '')).replace(/^0x/i, '');
  const value = /^[0-9a-f]{1,16}$/i.test(digits) ? BigInt(`0x${digits}`) : 0n;
  if (value > 0n) return value;
  const shown = JSON.stringify(String(txid).slice(0, 40));
  throw new LitetapError('INVALID_ARGUMENT', `${shown} is not a TXID: use 1 to 16 hex digits, above zero`);
}

export function formatTime(time: number): string {
  return new Date(time).toISOString();
}

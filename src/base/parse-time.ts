import type { ParsedResult } from 'chrono-node/en';
import { LitetapError } from './errors.js';
import type { TimeZone } from './time-zone.js';

const LONGEST_TEXT = 200;
const DAY = 86_400_000;
const ISO =
  /^(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[t ](\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?)? ?(?:z|utc|gmt)?(?: ?([+-])(\d\d?)(?::?(\d\d))?)?(?: utc)?$/i;
const IN_A_LEAP_YEAR = new Date('2024-03-01');
const UNITS: readonly [RegExp, number][] = [
  [/^(ms|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, DAY],
  [/^(w|weeks?)$/, 7 * DAY],
];

function refuse(text: string, why: string): LitetapError {
  return new LitetapError(
    'INVALID_TIME',
    `cannot read ${JSON.stringify(text.slice(0, 60))} as a time: ${why}`,
  );
}

/** A time as people type it, in Unix milliseconds. `zone` is for text that names none. */
export async function parseTime(text: string, now: number, zone: TimeZone): Promise<number> {
  if (text.length > LONGEST_TEXT) throw refuse(text, `it is longer than ${LONGEST_TEXT} characters`);
  const time = parseExactForms(text, now, zone) ?? (await parseWords(text, now, zone));
  const year = new Date(time).getUTCFullYear();
  if (!(year >= 0 && year <= 9999)) throw refuse(text, 'it is out of range');
  return time;
}

/** A length of time such as `10m` or `1 hour 30 minutes`, in milliseconds. */
export function parseDuration(text: string): number | undefined {
  const part = /\s*(?:(\d+(?:\.\d+)?) ?|an? )([a-z]+)(?:,? and |,)?/gy;
  const lower = text.trim().toLowerCase();
  let total = 0;
  let read = 0;
  for (const [all, amount, unit = ''] of lower.matchAll(part)) {
    const size = UNITS.find(([names]) => names.test(unit))?.[1];
    if (size === undefined) return undefined;
    total += Number(amount ?? 1) * size;
    read += all.length;
  }
  return read > 0 && read === lower.length ? Math.round(total) : undefined;
}

function parseExactForms(text: string, now: number, zone: TimeZone): number | undefined {
  if (/^now$/i.test(text)) return now;
  if (/^yesterday$/i.test(text)) return now - DAY;
  if (/^\d{9,10}(\.\d{1,9})?$/.test(text)) return Math.floor(Number(text) * 1000 + 1e-3);
  if (/^\d{12,13}$/.test(text)) return Number(text);
  if (/^\d+$/.test(text)) {
    throw refuse(text, 'Unix seconds have 10 digits and milliseconds 13; for a TXID write txid:<hex>');
  }
  if (parseDuration(text) !== undefined) throw refuse(text, 'add "ago" to mean a time in the past');
  const ago = / ago$/i.test(text) ? parseDuration(text.slice(0, -4)) : undefined;
  if (ago !== undefined) return now - ago;
  const iso = ISO.exec(text);
  if (iso) return fromIso(text, iso, zone);
  if (/(^|[^\d:])\d\d?([/.-]\d\d?[/.-]\d{2,4}|\/\d\d?)(?!\d)/.test(text) && !/\d{4}[-/]\d/.test(text)) {
    throw refuse(text, 'it is ambiguous which number is the month; write the date as YYYY-MM-DD');
  }
  return undefined;
}

function fromIso(text: string, match: RegExpExecArray, zone: TimeZone): number {
  const part = (index: number) => Number(match[index] ?? 0);
  const date = new Date(0);
  date.setUTCFullYear(part(1), part(2) - 1, part(3));
  if (date.getUTCMonth() !== part(2) - 1 || date.getUTCDate() !== part(3)) {
    throw refuse(text, 'that date does not exist');
  }
  if (part(4) > 23 || part(5) > 59 || part(6) > 59 || part(9) > 23 || part(10) > 59) {
    throw refuse(text, 'that time of day, or its offset, does not exist');
  }
  const offset = (match[8] === '-' ? -1 : 1) * (part(9) * 60 + part(10));
  const milliseconds = Number((match[7] ?? '').padEnd(3, '0').slice(0, 3));
  const reading = date.setUTCHours(part(4), part(5), part(6), milliseconds);
  if (match[8] || /z|utc|gmt/i.test(text)) return reading - offset * 60_000;
  if (match[4]) refuseSkipped(text, reading, zone);
  return zone.instantOf(reading);
}

function refuseSkipped(text: string, reading: number, zone: TimeZone): void {
  if (zone.skips(reading)) throw refuse(text, `it does not exist in ${zone.name}, where the clocks skip it`);
}

/** chrono-node takes a while to load, so only the forms that need it pay for that. */
async function parseWords(text: string, now: number, zone: TimeZone): Promise<number> {
  const { casual } = await import('chrono-node/en');
  const parse = (instant: Date) => casual.parse(text, { instant, timezone: zone.offsetAt(now) / 60_000 });
  const isLeapDay = /\b29(th)?( of)? feb|\bfeb\w*\.? 29/i.test(text);
  const [result, ...others] = parse(isLeapDay ? IN_A_LEAP_YEAR : new Date(now));
  if (!result) {
    throw refuse(text, 'it is no date that exists, nor a form like "2025-03-09 14:05" or "5 minutes ago"');
  }
  if (others.length > 0 || result.text.length !== text.length) {
    throw refuse(text, `only ${JSON.stringify(result.text)} was understood`);
  }
  if (result.end) throw refuse(text, 'it is a range, not one time');

  const { start } = result;
  const offset = start.isCertain('timezoneOffset') ? start.get('timezoneOffset') : null;
  const instantOf = (reading: number) =>
    offset === null ? zone.instantOf(reading) : reading - offset * 60_000;
  const readings = possibleReadings(text, start, now);
  const reading = readings.find((each) => instantOf(each) <= now) ?? (readings[0] as number);
  const isRelative = start.tags().has('result/relativeDate');
  if (isRelative && instantOf(reading) > now) {
    throw refuse(text, 'that is in the future; add "ago" to mean a time in the past');
  }
  if (offset === null && !isRelative && start.isCertain('hour')) refuseSkipped(text, reading, zone);
  return instantOf(reading);
}

/** What a clock would read, as if it were UTC. Text that leaves out part of the date fits several: latest first. */
function possibleReadings(text: string, start: ParsedResult['start'], now: number): number[] {
  const part = (name: Parameters<typeof start.get>[0]) => start.get(name) ?? 0;
  // chrono puts a bare date at noon; here it starts at midnight, as 2025-03-09 does.
  const isBareDate =
    !start.isCertain('hour') &&
    start.isCertain('month') &&
    !/casual|relative/i.test([...start.tags()].join());
  const hour = isBareDate && part('hour') === 12 && !part('minute') ? 0 : part('hour');
  const inYear = (year: number) => {
    const date = new Date(0);
    date.setUTCFullYear(year, part('month') - 1, part('day'));
    return date.setUTCHours(hour, part('minute'), part('second'), part('millisecond'));
  };
  const reading = inYear(part('year'));
  const isComplete = start.isCertain('year') || start.tags().has('result/relativeDate');
  if (isComplete || /\b(this|next|last|past)\b/i.test(text)) return [reading];
  if (start.isCertain('month')) {
    // Leap days can be eight years apart.
    const years = Array.from({ length: 10 }, (_, back) => new Date(now).getUTCFullYear() + 1 - back);
    return years.map(inYear).filter((each) => new Date(each).getUTCDate() === part('day'));
  }
  const period = start.isCertain('weekday') ? 7 * DAY : DAY;
  return [2, 1, 0, -1, -2, -3].map((periods) => reading + periods * period);
}

// Parsers for the values of flags, to pass to commander.
import { InvalidArgumentError } from 'commander';
import { MAX_DELAY } from '../base/options.js';
import { parseDuration } from '../base/parse-time.js';

const SIZE = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(?:i?b)?|b)?$/i;

/** Milliseconds, or undefined for text that is no duration. A bare number is seconds. */
export function readDuration(text: string): number | undefined {
  return /^\d+(\.\d+)?$/.test(text) ? Math.round(Number(text) * 1000) : parseDuration(text);
}

/** Milliseconds. */
export function duration(text: string): number {
  const ms = readDuration(text);
  if (ms === undefined) throw new InvalidArgumentError('Use a duration such as 500ms, 30s or 5m.');
  if (ms > MAX_DELAY) throw new InvalidArgumentError('The longest duration is 24 days.');
  return ms;
}

/** Bytes. K, M, G and T are powers of 1,024, however they are spelled. */
export function size(text: string): number {
  const [, amount, unit = ' '] = SIZE.exec(text.trim()) ?? [];
  const bytes = Math.floor(Number(amount) * 1024 ** ' kmgt'.indexOf(unit.toLowerCase()));
  if (!Number.isSafeInteger(bytes)) throw new InvalidArgumentError('Use a size such as 512K, 64M or 2G.');
  return bytes;
}

/** A whole number from 1 up. */
export function count(text: string): number {
  if (!/^0*[1-9]\d{0,14}$/.test(text)) throw new InvalidArgumentError('Use a whole number above zero.');
  return Number(text);
}

/** For a flag that can be given many times. */
export function collect(text: string, earlier: readonly string[] = []): string[] {
  return [...earlier, text];
}

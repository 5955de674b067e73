import { LitetapError } from './errors.js';

/** The longest delay that timers take. */
export const MAX_DELAY = 2 ** 31 - 1;

/** An optional numeric setting, checked. */
export function numberOption(name: string, value: number | undefined, fallback: number, min = 0): number {
  if (value === undefined) return fallback;
  if (typeof value !== 'number' || !(value >= min)) {
    throw new LitetapError('INVALID_ARGUMENT', `${name} must be a number of at least ${min}, not ${value}`);
  }
  return value;
}

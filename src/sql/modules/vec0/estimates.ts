// Lower bounds of distances. They take less than half the time, since no step waits for the rounding of the last, and
// they rule out all but a few vectors. A sum that is declared by destructuring would be boxed at every step.
import type { Metric } from '../../../sqlite/storage/vec0.js';
import type { Elements } from './vectors.js';

/** More than rounding to 32 bits can change a sum of 8,192 terms, the most that a vector has. */
const MARGIN = 2e-3;
/** Beyond these, a sum of squares may vanish or overflow in 32 bits. */
const [LEAST_SUM, GREATEST_SUM] = [1e-30, 1e30];

type Estimate = (query: Elements, all: Elements, from: number) => number;

/** Any last three elements are left out, which can only lower it. */
const l2: Estimate = (query, all, from) => {
  let even = 0;
  let odd = 0;
  for (let i = 3, at = from; i < query.length; i += 4, at += 4) {
    const a = (all[at] as number) - (query[i - 3] as number);
    const b = (all[at + 1] as number) - (query[i - 2] as number);
    const c = (all[at + 2] as number) - (query[i - 1] as number);
    const d = (all[at + 3] as number) - (query[i] as number);
    even += a * a + c * c;
    odd += b * b + d * d;
  }
  return even + odd < LEAST_SUM ? 0 : Math.sqrt(even + odd) * (1 - MARGIN);
};

function cosineTo(query: Elements): Estimate {
  const querySquares = Array.from(query).reduce((sum, value) => sum + value * value, 0);
  return (_query, all, from) => {
    let product = 0;
    let squares = 0;
    let i = 0;
    for (; i + 1 < query.length; i += 2) {
      const a = all[from + i] as number;
      const b = all[from + i + 1] as number;
      product += a * (query[i] as number) + b * (query[i + 1] as number);
      squares += a * a + b * b;
    }
    if (i < query.length) {
      product += (all[from + i] as number) * (query[i] as number);
      squares += (all[from + i] as number) ** 2;
    }
    const isSafe =
      Math.min(squares, querySquares) > LEAST_SUM && Math.max(squares, querySquares) < GREATEST_SUM;
    return isSafe ? 1 - product / Math.sqrt(squares * querySquares) - MARGIN : Number.NEGATIVE_INFINITY;
  };
}

/** Undefined where the distance itself is as quick. */
export function lowerBoundFor(metric: Metric, query: Elements): Estimate | undefined {
  return metric === 'l2' ? l2 : metric === 'cosine' ? cosineTo(query) : undefined;
}

import type { Diff } from '../../service/operations/replies.js';
import type { Span } from '../http/api.js';
import { pointOf } from '../state/link.js';

/** By TXID, so that the rows and the script are of the states that were counted. */
export const spanOf = ({ from, to }: Pick<Diff, 'from' | 'to'>): Span => ({
  from: pointOf(from),
  to: pointOf(to),
});

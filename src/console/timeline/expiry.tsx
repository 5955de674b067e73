import type { Parent } from '../page/parts.js';
import { useAnswer } from '../state/answer.js';

const REFRESH_MS = 30_000;
const SETTLE_MS = 300;

/** Shows its children if only a level-0 file ends at one of the points: Litestream keeps those for minutes. */
export function Expiry({ points, children }: Parent & { points: readonly (string | undefined)[] }) {
  const txids = points.flatMap((point) => /^txid:([\da-f]{16})$/.exec(point ?? '')?.[1] ?? []);
  const { value: levels } = useAnswer(
    txids.length > 0 && {
      subject: txids,
      refreshMs: REFRESH_MS,
      settleMs: SETTLE_MS,
      ask: (api, signal) => Promise.all(txids.map((txid) => api.levelOf(txid, signal))),
    },
  );
  return levels?.includes(0) && <p class="expiry">{children}</p>;
}

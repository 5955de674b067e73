import { Quiet } from '../page/parts.js';

interface PagerProps {
  /** `count` rows are shown, after `first` that are not. */
  readonly first: number;
  readonly count: number;
  readonly total: number;
  turn(step: 1 | -1): void;
}

export function Pager({ first, count, total, turn }: PagerProps) {
  if (count >= total) return null;
  const [start, end, all] = [first + 1, first + count, total].map((row) => row.toLocaleString('en-US'));
  const [isFirst, isLast] = [first === 0, first + count >= total];
  // Not `disabled`, which would drop the keyboard's focus on reaching either end.
  return (
    <span class="pager">
      <Quiet aria-label="Previous rows" aria-disabled={isFirst} onClick={() => isFirst || turn(-1)}>
        ‹
      </Quiet>
      <Quiet aria-label="Next rows" aria-disabled={isLast} onClick={() => isLast || turn(1)}>
        ›
      </Quiet>
      {`${start}–${end} of ${all}`}
    </span>
  );
}

import { Quiet } from '../page/parts.js';

interface PagerProps {
  /** `count` rows are shown, after `first` that are not. A full page has `length`. */
  readonly first: number;
  readonly count: number;
  readonly length: number;
  readonly total: number;
  turn(first: number): void;
}

export function Pager({ first, count, length, total, turn }: PagerProps) {
  if (count >= total) return null;
  const [start, end, all] = [first + 1, first + count, total].map((row) => row.toLocaleString('en-US'));
  const [isFirst, isLast] = [first === 0, first + count >= total];
  const pages = Math.ceil(total / length);
  const jump = (page: number) => page >= 1 && turn((Math.min(Math.floor(page), pages) - 1) * length);
  // Not `disabled`, which would drop the keyboard's focus on reaching either end.
  return (
    <span class="pager">
      <Quiet
        aria-label="Previous rows"
        aria-disabled={isFirst}
        onClick={() => isFirst || turn(Math.max(0, first - length))}
      >
        ‹
      </Quiet>
      <Quiet aria-label="Next rows" aria-disabled={isLast} onClick={() => isLast || turn(first + length)}>
        ›
      </Quiet>
      {`${start}–${end} of ${all}`}
      {pages > 2 && (
        <input
          type="number"
          min={1}
          max={pages}
          aria-label="Go to page"
          placeholder="page"
          onChange={({ currentTarget }) => jump(currentTarget.valueAsNumber)}
        />
      )}
    </span>
  );
}

// Labels along an axis. Those that would overlap are hidden, so the page's width decides how many show.
import { useLayoutEffect, useRef } from 'preact/hooks';

const GAP_PX = 16;

export interface Label {
  /** From 0 at the left end to 1 at the right. */
  readonly share: number;
  readonly text: string;
}

/** The time of day for a time today, and else the date too. In UTC. */
export function shortTime(time: string): string {
  const isToday = time.startsWith(new Date().toISOString().slice(0, 10));
  return isToday ? time.slice(11, 19) : time.slice(0, 19).replace('T', ' ');
}

function thin(root: Element): void {
  const boxes = [...root.querySelectorAll('span')].map((label) => ({
    label,
    box: label.getBoundingClientRect(),
  }));
  const end = boxes.at(-1)?.box.left ?? 0;
  let free = root.getBoundingClientRect().left - 1;
  let lastText = '';
  for (const { label, box } of boxes) {
    const fits = box.left >= free && box.right + GAP_PX <= end && label.textContent !== lastText;
    label.style.visibility = fits || !label.nextSibling ? '' : 'hidden';
    if (fits) [free, lastText] = [box.right + GAP_PX, label.textContent ?? ''];
  }
}

/** From left to right. The last is always shown. */
export function Scale({ id, labels }: { id: string; labels: readonly Label[] }) {
  const root = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => {
    const sizes = new ResizeObserver(([entry]) => entry && thin(entry.target));
    if (root.current) sizes.observe(root.current);
    return () => sizes.disconnect();
  }, [JSON.stringify(labels)]);
  return (
    <div id={id} ref={root} class="scale" aria-hidden="true">
      {labels.map(({ share, text }) => (
        <span style={{ '--share': share }}>{text}</span>
      ))}
    </div>
  );
}

import { formatTime, LATEST } from '../../base/point.js';
import type { ListedFile } from '../../formats/ltx/listing.js';
import type { Merged } from '../../history/api.js';
import { addMerged, mergedField, mergedWarning, type Step } from '../../history/merged.js';
import { Span } from '../../history/span.js';
import type { Backup } from '../../platform/node/backup.js';
import type { HistoryOptions } from './api.js';

/** The points between a caller's `since` and `until`. A time before the earliest starts there, with a warning. */
export async function spanOf(
  backup: Backup,
  options: Pick<HistoryOptions, 'since' | 'until'>,
): Promise<Span> {
  const { replica, signal, log } = backup;
  const [since, until = LATEST] = await Promise.all(
    [options.since, options.until].map((point) => (point === undefined ? point : backup.parsePoint(point))),
  );
  const span = await Span.of(replica, { since, until, listing: await backup.list('history'), signal, log });
  if (since?.kind === 'time' && span.start === 0 && span.length > 0) {
    const { time } = await span.retrying(() => replica.opener.header(span.points[0] as ListedFile));
    if (time > since.time)
      log.notice(
        `the replica does not go back to ${formatTime(since.time)}, so this starts at its earliest point, ${formatTime(time)}`,
      );
  }
  return span;
}

/** Counts the steps that a job has taken, for its progress and to say at the end how many were merged. */
export class Tally {
  readonly #backup: Backup;
  readonly #total: number;
  #done = 0;
  #merged: Merged | undefined;

  constructor(backup: Backup, span: Span) {
    this.#backup = backup;
    this.#total = span.length;
  }

  add(step: Step): void {
    if (step.before) this.#merged = addMerged(this.#merged, mergedField(step).merged);
    const progress = { done: ++this.#done, total: this.#total };
    this.#backup.options.onProgress?.({ step: 'reading history', unit: 'points', ...progress });
  }

  warn(): void {
    if (this.#merged) this.#backup.log.notice(mergedWarning(this.#merged));
  }
}

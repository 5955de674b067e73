import { positionOf } from '../../base/point.js';
import { storedPageCount } from '../../formats/ltx/header.js';
import { mergedField } from '../../history/merged.js';
import { Steps } from '../../history/steps.js';
import { Backup, type BackupSource } from '../../platform/node/backup.js';
import type { HistoryOptions, HistoryPoint } from './api.js';
import { spanOf, Tally } from './span-of.js';

export function history(source: BackupSource, options: HistoryOptions): AsyncGenerator<HistoryPoint, void> {
  return Backup.stream(source, options, async function* (backup) {
    const span = await spanOf(backup, options);
    const tally = new Tally(backup, span);
    yield* new Steps(span).map((step) => {
      const { header, pages, isWhole, object } = step.file;
      tally.add(step);
      return {
        ...positionOf(step),
        pagesChanged: isWhole ? storedPageCount(header) : pages.length,
        size: header.commit * header.pageSize,
        level: object.level,
        ...mergedField(step),
      };
    });
    tally.warn();
  });
}

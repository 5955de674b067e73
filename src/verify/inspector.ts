// The three depths of a check. Each looks at one state: its files, and as much of its database as that depth allows.

import { ignore } from '../base/async.js';
import type { Target } from '../base/point.js';
import { type CheckedFiles, type CheckOptions, type Listing, targetOf } from '../formats/format.js';
import { plainSnapshot, snapshotStore } from '../formats/ltx/plain-snapshot.js';
import type { Backup } from '../platform/node/backup.js';
import { viewOfRebuilt } from '../replica/rebuilt.js';
import type { View } from '../replica/view.js';
import type { Coverage } from './api.js';
import type { Findings } from './database/index.js';
import type { ScratchFile } from './scratch-file.js';

export interface Inspection extends CheckedFiles {
  /** What is wrong in the database, if that was looked at. */
  readonly findings?: Findings;
  /** Whether a damaged file got in the way of that. */
  readonly isUnreadable?: boolean;
  readonly coverage?: Coverage;
  /** `state`, for SQL. It is good until the next inspection. */
  view?(): Promise<View>;
}

export interface Extent extends Pick<CheckOptions, 'all' | 'confirm'> {
  /** What progress calls all of it. By default each part has its own name. */
  readonly step?: string;
}

export type Inspector = (listing: Listing, target: Target, extent: Extent) => Promise<Inspection>;

/** The structure of the files alone. */
export function quickInspector(backup: Backup): Inspector {
  return async (listing, target, { step = 'checking files', ...extent }) => {
    const onBytes = backup.progress(step, 'bytes');
    const checked = await listing.check(target, { ...extent, quick: true, onBytes });
    const { state } = checked;
    return { ...checked, view: state && (() => backup.viewAt(listing, targetOf(state))) };
  };
}

/** Every byte, read once into `copy`, whose pages are checked as they arrive. */
export function fullInspector(backup: Backup, copy: ScratchFile): Inspector {
  const { signal, options, replica } = backup;
  return async (listing, target, { step, ...extent }) => {
    const { startCheck } = await import('./database/index.js');
    let check: ReturnType<typeof startCheck> | undefined;
    let isDownloaded = false;
    const onPages = backup.progress(step ?? 'checking the database', 'pages');
    const checkOptions = {
      setup: options.setup,
      signal,
      pool: backup.opened.runtime.pool,
      onProgress: (done: number, total: number) => isDownloaded && onPages(done, total),
    };
    try {
      const checked = await listing.check(target, {
        ...extent,
        quick: false,
        output: copy,
        onBytes: backup.progress(step ?? 'checking files', 'bytes'),
        onFinal(size, pages) {
          if (isDownloaded) return;
          check ??= startCheck({ fd: copy.handle.fd, ...size }, checkOptions);
          check.arrived(pages);
        },
      });
      isDownloaded = true;
      const { state, size } = checked;
      if (!state || !size) return checked;
      if (check && checked.faults.length > 0) {
        // The pages that it was given may have come from a damaged file.
        await check.close();
        check = undefined;
      }
      check ??= startCheck({ fd: copy.handle.fd, ...size }, checkOptions);
      const view = () => {
        const snapshot = { txid: state.txid ?? 1n, time: state.time, ...size };
        const store = snapshotStore(backup.url, plainSnapshot(snapshot, copy.read.bind(copy)));
        return viewOfRebuilt(store, replica.resources.frames, signal);
      };
      return { ...checked, findings: await check.finish(), view };
    } finally {
      isDownloaded = true;
      await check?.close().catch(ignore);
    }
  };
}

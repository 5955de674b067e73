import { onAbort } from '../base/async.js';
import { byteCounter, type OnBytes, type Output, runsOf, totalSize } from '../formats/format.js';
import { corrupt } from '../formats/ltx/errors.js';
import { forEachFile, scanFile } from '../formats/ltx/scan/scan.js';
import type { LtxFile } from '../replica/files/ltx-file.js';
import type { View } from '../replica/view.js';
import { lockPage } from '../sqlite/header.js';

/** In SQLite's header, where 2 means WAL mode and 1 a rollback journal. */
const JOURNAL_MODE_BYTES = [18, 19];

/**
 * Turns `output`, which holds `base` or nothing, into `view`. The files that hold a changed page are read whole,
 * as only that checks their checksums.
 */
export async function copyChanges(
  view: View,
  base: View | undefined,
  output: Output,
  signal: AbortSignal,
  onBytes: OnBytes,
): Promise<void> {
  const { layout, pageSize, pageCount } = view;
  const isWanted = new Uint8Array(pageCount + 1).fill(base ? 0 : 1, 1);
  for (const page of base ? view.changedSince(base) : []) isWanted[page] = 1;
  isWanted.fill(0, lockPage(pageSize), lockPage(pageSize) + 1);
  const holders = new Set<LtxFile | undefined>();
  for (let page = isWanted.indexOf(1); page > 0; page = isWanted.indexOf(1, page + 1))
    holders.add(layout.fileOf(page));
  const files = new Map(layout.files.filter((file) => holders.has(file)).map((file) => [file.object, file]));
  const count = byteCounter(totalSize([...files.keys()]), onBytes);

  const stop = new AbortController();
  const copy = (file: LtxFile) =>
    scanFile(file.source, file.object, {
      signal: stop.signal,
      async onPages(numbers, pages) {
        const wanted = Array.from(numbers, (page, i) => [page, pages[i] as Uint8Array] as const).filter(
          ([page]) => isWanted[page] && layout.fileOf(page) === file,
        );
        for (const [page, data] of wanted) {
          isWanted[page] = 0;
          if (page === 1) leaveWalMode(data);
        }
        await Promise.all(runsOf(wanted).map((run) => output.write(run.pages, (run.first - 1) * pageSize)));
      },
      onBytes: count,
    });
  await output.truncate(pageCount * pageSize);
  const unlisten = onAbort(signal, () => stop.abort(signal.reason));
  try {
    await forEachFile([...files.keys()], (object) => copy(files.get(object) as LtxFile));
  } finally {
    unlisten();
    stop.abort();
  }
  const missing = isWanted.indexOf(1);
  if (missing > 0) throw corrupt(`the database has ${pageCount} pages, but no file holds page ${missing}`);
}

/** Readers of a WAL database share side files by name, which must not outlive the file that they belong to. */
function leaveWalMode(first: Uint8Array): void {
  for (const offset of JOURNAL_MODE_BYTES) if (first[offset] === 2) first[offset] = 1;
}

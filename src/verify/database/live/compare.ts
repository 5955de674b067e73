// Whether a backup equals the live database.
//
// Litestream uploads many commits as one point, so on a busy primary no point need ever be the state that we read.
// The live database is therefore followed from that state on, and a point passes if its pages are those of any commit
// since. Tables are compared row by row only if that fails.
import { tmpdir } from 'node:os';
import { setImmediate } from 'node:timers/promises';
import { sleep } from '../../../base/async.js';
import { throwIfAborted } from '../../../base/errors.js';
import { numberOption } from '../../../base/options.js';
import { ScratchFile } from '../../scratch-file.js';
import type { CheckOptions, DatabaseFile } from '../api.js';
import { readFully } from '../structure/page-reader.js';
import { type Contents, contentsOf, type Difference, differencesBetween } from './contents.js';
import { Fingerprint } from './fingerprint.js';
import { assertLiveFile, LiveDatabase } from './live-database.js';

const POLL_MS = 500;
/** Points that are there already are gone through even after the wait, but not for ever if more keep coming. */
const CATCH_UP_MS = 5 * 60_000;
const CHUNK_BYTES = 2 ** 20;
/** Up to this size, the rows are compared at every point. Beyond it, only when the backup has no later one. */
const SMALL_BYTES = 16 * 2 ** 20;

export interface LiveOptions extends Pick<CheckOptions, 'pool' | 'signal'> {
  /** Milliseconds for the backup to catch up. Default 0. */
  readonly wait?: number;
  /** Where the copy of the live database goes. */
  readonly tempDir?: string;
  /** Moves the backup's file one point on, and says which pages it wrote. Undefined if there is no later point yet. */
  advance?(): Promise<{ readonly pageCount: number; readonly pages: ArrayLike<number> } | undefined>;
}

export interface Comparison {
  /** If so, the backup's file is left at the point that was equal. */
  readonly equal: boolean;
  /** A sentence for each, as of the last point. */
  readonly differences: string[];
  /** The names of the tables and views among them. */
  readonly tables: string[];
}

export async function compareWithLive(
  path: string,
  backup: DatabaseFile,
  options: LiveOptions,
): Promise<Comparison> {
  numberOption('wait', options.wait, 0);
  const size = await assertLiveFile(path);
  const copy = await ScratchFile.create(options.tempDir ?? tmpdir());
  let live: LiveDatabase | undefined;
  try {
    await copy.reserve(size);
    live = new LiveDatabase(copy.handle.fd, options.signal);
    const fingerprint = new Fingerprint(backup.pageSize);
    const reading = addPages(fingerprint, backup, undefined, options.signal);
    // The backup's file must not be read once we have returned, even with an error.
    const [captured] = await Promise.all([live.capture(path), reading]).finally(() => reading);
    const differences = await catchUp(
      live,
      { fd: copy.handle.fd, ...captured },
      backup,
      fingerprint,
      options,
    );
    return {
      equal: differences.length === 0,
      differences: differences.map(({ message }) => message),
      tables: differences.flatMap(({ table }) => table ?? []),
    };
  } finally {
    await live?.close();
    await copy.close();
  }
}

async function catchUp(
  live: LiveDatabase,
  captured: DatabaseFile,
  start: DatabaseFile,
  fingerprint: Fingerprint,
  { wait = 0, pool, signal, advance }: LiveOptions,
): Promise<Difference[]> {
  const deadline = performance.now() + wait;
  let backup = start;
  let liveContents: Contents | undefined;
  /** At the point that the backup's file is at, once they are known. */
  let differences: Difference[] | undefined;
  const compareRows = async () => {
    liveContents ??= await contentsOf(captured, { pool, signal });
    differences ??= differencesBetween(await contentsOf(backup, { pool, signal }), liveContents);
    return differences;
  };
  for (let isLastLook = wait === 0; ; ) {
    if (await live.hasBeen(fingerprint.at(backup.pageCount))) return [];
    if (backup.pageCount * backup.pageSize <= SMALL_BYTES && (await compareRows()).length === 0) return [];
    const step = await advance?.();
    if (step) {
      backup = { fd: backup.fd, pageSize: backup.pageSize, pageCount: step.pageCount };
      differences = undefined;
      await addPages(fingerprint, backup, step.pages, signal);
      if (performance.now() < deadline + CATCH_UP_MS) continue;
    }
    const known = await compareRows();
    if (known.length === 0 || isLastLook || !advance || step) return known;
    const left = deadline - performance.now();
    isLastLook = left <= POLL_MS;
    await sleep(Math.max(0, Math.min(left, POLL_MS)), signal);
  }
}

/** Without `pages`, all of them. */
async function addPages(
  fingerprint: Fingerprint,
  { fd, pageSize, pageCount }: DatabaseFile,
  pages: ArrayLike<number> | undefined,
  signal: AbortSignal | undefined,
): Promise<void> {
  const chunk = new Uint8Array(CHUNK_BYTES);
  const [total, most] = [pages?.length ?? pageCount, CHUNK_BYTES / pageSize];
  const pageAt = (index: number) => pages?.[index] ?? index + 1;
  for (let index = 0, sincePause = 0; index < total; ) {
    const first = pageAt(index);
    let count = 1;
    while (count < most && index + count < total && pageAt(index + count) === first + count) count++;
    readFully(fd, chunk.subarray(0, count * pageSize), (first - 1) * pageSize);
    for (let i = 0; i < count; i++)
      fingerprint.set(first + i, chunk.subarray(i * pageSize, (i + 1) * pageSize));
    index += count;
    sincePause += count;
    if (sincePause < most) continue;
    sincePause = 0;
    await setImmediate();
    throwIfAborted(signal);
  }
}

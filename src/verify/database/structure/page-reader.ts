import { readSync } from 'node:fs';
import { LitetapError, messageOf } from '../../../base/errors.js';
import type { DatabaseFile } from '../api.js';
import type { PageStates } from './page-states.js';

const WINDOW_BYTES = 128 * 1024;

/** Gives a page, which stays valid until the next call. */
export type ReadPage = (page: number) => Uint8Array;

/** Reads a file's pages, ever more at a time while they follow each other. It blocks until a page has arrived. */
export function pageReader({ fd, pageSize, pageCount }: DatabaseFile, states: PageStates): ReadPage {
  const window = new Uint8Array(WINDOW_BYTES);
  let first = 0;
  let count = 0;
  return (page) => {
    if (page < first || page >= first + count) {
      states.waitFor(page);
      const isNext = page >= first + count && page <= first + count + 1;
      const most = isNext ? Math.min(2 * count, WINDOW_BYTES / pageSize, pageCount - page + 1) : 1;
      for (count = 1; count < most && states.hasArrived(page + count); ) count++;
      first = page;
      readFully(fd, window.subarray(0, count * pageSize), (page - 1) * pageSize);
    }
    return window.subarray((page - first) * pageSize, (page - first + 1) * pageSize);
  };
}

/** What lies past the end of the file reads as zeros. Gives the number of bytes before that. */
export function readFully(fd: number, target: Uint8Array, position: number): number {
  let done = 0;
  try {
    for (let got = 1; got > 0 && done < target.length; done += got)
      got = readSync(fd, target, done, target.length - done, position + done);
  } catch (cause) {
    throw new LitetapError('LOCAL_IO', `cannot read the database file: ${messageOf(cause)}`, { cause });
  }
  target.fill(0, done);
  return done;
}

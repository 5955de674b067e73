// What must hold between the files that make up one state.

import { lockPage } from '../../../sqlite/header.js';
import { CHECKSUM_FLAG, formatChecksum } from '../checksum.js';
import { storedPageCount } from '../header.js';
import type { ListedFile } from '../listing.js';
import type { ScannedFile } from './scan.js';

export interface Break {
  readonly file: ListedFile;
  readonly message: string;
}

/** The first of `files`, which are applied in order from a snapshot, that does not fit those before it. */
export function findBreak(files: readonly ScannedFile[]): Break | undefined {
  return pageSizeChange(files) ?? missingPage(files) ?? checksumMismatch(files);
}

function breakAt({ object }: ScannedFile, message: string): Break {
  return { file: object, message };
}

function pageSizeChange(files: readonly ScannedFile[]): Break | undefined {
  for (const [position, file] of files.entries()) {
    const { pageSize } = file.header;
    const before = files[position - 1]?.header.pageSize ?? pageSize;
    const replacesAll = file.pages.length >= storedPageCount(file.header);
    if (pageSize !== before && !replacesAll)
      return breakAt(file, `its page size is ${pageSize}, but the database's is ${before}`);
  }
  return undefined;
}

/** Blames the file that last grew the database over a page that the final state lacks. */
function missingPage(files: readonly ScannedFile[]): Break | undefined {
  const last = files.at(-1)?.header;
  if (!last) return undefined;
  const held = new Uint8Array(last.commit + 1);
  let size = 0;
  for (const { header, pages } of files) {
    held.fill(0, header.commit + 1, size + 1);
    for (const page of pages) if (page <= last.commit) held[page] = 1;
    size = header.commit;
  }
  held.fill(1, lockPage(last.pageSize), lockPage(last.pageSize) + 1);
  const page = held.indexOf(0, 1);
  if (page < 0) return undefined;
  const culprit = files[files.findLastIndex((file) => file.header.commit < page) + 1] as ScannedFile;
  return breakAt(
    culprit,
    `it takes the database to ${culprit.header.commit} pages, but no file holds page ${page}`,
  );
}

/** Follows the database's checksum for as long as the files track it. */
function checksumMismatch(files: readonly ScannedFile[]): Break | undefined {
  if (!files[0]?.pageChecksums) return undefined;
  const current = new BigUint64Array(files.reduce((most, file) => Math.max(most, file.header.commit), 0) + 1);
  let sum = 0n;
  let before: ScannedFile | undefined;
  const replace = (page: number, checksum: bigint) => {
    sum ^= (current[page] as bigint) ^ checksum;
    current[page] = checksum;
  };
  for (const file of files) {
    const { header, footer, pages, pageChecksums } = file;
    if (!pageChecksums) return undefined;
    const mismatch = (when: string, stated: bigint) => {
      if (stated === (sum | CHECKSUM_FLAG)) return undefined;
      const [expected, found] = [stated, sum | CHECKSUM_FLAG].map(formatChecksum);
      return breakAt(file, `the database's checksum ${when} it should be ${expected}, but is ${found}`);
    };
    const adjoins = before?.header.maxTxid === header.minTxid - 1n;
    const wrongStart = adjoins ? mismatch('before', header.preApplyChecksum) : undefined;
    for (let page = header.commit + 1; page <= (before?.header.commit ?? 0); page++) replace(page, 0n);
    for (const [position, page] of pages.entries()) replace(page, pageChecksums[position] as bigint);
    const wrong = wrongStart ?? mismatch('after', footer.postApplyChecksum);
    if (wrong) return wrong;
    before = file;
  }
  return undefined;
}

import type { Claim } from '../format.js';
import type { Header } from './header.js';
import type { ListedFile } from './listing.js';

/** What LTX files have to offer, for `chooseFormat`. */
export function ltxClaim(
  files: readonly ListedFile[],
  headerOf: (file: ListedFile) => Promise<Header>,
): Claim {
  return {
    hasTxids: true,
    lastUpload: files.reduce((latest, file) => Math.max(latest, file.modified ?? 0), 0),
    async snapshotTime(time) {
      const headers = await Promise.all(files.filter((file) => file.minTxid === 1n).map(headerOf));
      const times = headers.map((header) => header.time).filter((each) => each <= time);
      return times.length > 0 ? Math.max(...times) : undefined;
    },
  };
}

import { ignore } from '../base/async.js';
import { SMALL_FILE_BYTES } from '../replica/files/file-opener.js';
import type { LtxFile } from '../replica/files/ltx-file.js';
import { newDemand } from '../replica/pages/frame-buffer.js';
import type { Replica } from '../replica/replica.js';
import type { View } from '../replica/view.js';
import { OPENING, stakesOf } from './costs.js';

/**
 * Opening reads little, since it knows nothing of the link. This goes on in the background with what queries are most
 * likely to need: the newest small files, and the page index. That shows how fast the link is, and so how far to go.
 */
export async function prefetchAfterOpening(replica: Replica, view: View): Promise<void> {
  const { store, pages } = replica;
  const { frames } = replica.resources;
  const [snapshot] = view.layout.files;
  const files = view.layout.files.filter(({ object }) => object.size <= SMALL_FILE_BYTES);
  const demand = newDemand();
  const reads: unknown[] = [];
  const readUpTo = (file: LtxFile, end: number) => {
    frames.fetch(file, { offset: file.framesStart, length: end - file.framesStart, spans: [] }, demand);
    for (const { ticket } of frames.within(file.id, 0, end)) {
      ticket?.hurry();
      reads.push(ticket?.result.catch(ignore));
    }
  };
  let budget = OPENING.firstBytes;
  const unread = budget - store.counts.bytes;
  let left = store.link.seemsNear ? budget : unread;
  for (let isFirst = true; left > 0 && !replica.closed.aborted; isFirst = false) {
    for (let file = files.at(-1); file && left > 0; file = files.at(-1)) {
      left -= frames.missing(file, file.framesStart, file.framesEnd);
      if (left >= 0) readUpTo(files.pop() as LtxFile, file.framesEnd);
    }
    const sample = Math.min(left, unread);
    const isIndexSmall = view.pageCount <= OPENING.mostIndexedPages;
    // The start of a large snapshot is a poor guess, but without a long read a fast link would pass for a slow one.
    if (isFirst && snapshot?.isFullyIndexed && snapshot.object.size >= OPENING.largeSnapshot && sample > 0)
      readUpTo(snapshot, snapshot.framesStart + sample);
    if (isFirst || isIndexSmall)
      reads.push(pages.extendIndex(view, isIndexSmall ? left : Math.min(left, OPENING.indexBytes)));
    await Promise.all(reads.splice(0));
    left = stakesOf(store.link).allowance - budget;
    budget += left;
  }
}

import { ignore } from '../base/async.js';
import { SMALL_FILE_BYTES } from '../replica/files/file-opener.js';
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
  const files = view.layout.files.filter(({ object }) => object.size <= SMALL_FILE_BYTES);
  const demand = newDemand();
  let budget = OPENING.firstBytes;
  let left = budget - store.counts.bytes;
  for (let isFirst = true; left > 0 && !replica.closed.aborted; isFirst = false) {
    const reads: unknown[] = [];
    for (let file = files.pop(); file; file = left > 0 ? files.pop() : undefined) {
      const { id, framesStart: offset, framesEnd } = file;
      left -= frames.missing(file, offset, framesEnd);
      if (left < 0) files.push(file);
      else frames.fetch(file, { offset, length: framesEnd - offset, spans: [] }, demand);
      for (const { ticket } of frames.within(id, 0, framesEnd)) {
        ticket?.hurry();
        reads.push(ticket?.result.catch(ignore));
      }
    }
    const isIndexSmall = view.pageCount <= OPENING.mostIndexedPages;
    if (isFirst || isIndexSmall)
      reads.push(pages.extendIndex(view, isIndexSmall ? left : Math.min(left, OPENING.indexBytes)));
    await Promise.all(reads);
    left = stakesOf(store.link).allowance - budget;
    budget += left;
  }
}

// What `integrity_check` asks of the database's header, and of the layout of a B-tree page.
import { type BtreePage, SMALLEST_BLOCK } from '../../../sqlite/btree.js';
import { uint16At } from '../../../sqlite/bytes.js';
import { type DatabaseSize, type Header, parseHeader } from '../../../sqlite/header.js';
import type { FindingList } from '../findings.js';

/** Where the cell or free block that starts at each offset ends. All zeros between uses. */
const blockEnds = new Int32Array(65536);

/** `first` is page 1, if there is one. */
export function readHeader(
  first: Uint8Array | undefined,
  size: DatabaseSize,
  found: FindingList,
): Header | undefined {
  const header = first && parseHeader(first, size);
  if (typeof header === 'object') return header;
  if (header) found.fault(`the database's header is broken: ${header}`, 1);
  else found.fault('the database has no pages: it was deleted');
  return undefined;
}

/** Says what is wrong with the page, if anything is. Only a sound page may be read further. */
export function layoutProblem(page: BtreePage): string | undefined {
  const { cellCount, usable } = page;
  if (!page.isLeaf && !page.isInterior) return `it is not a B-tree page (its type is ${page.type})`;
  const content = uint16At(page.bytes, page.headerAt + 5) || 65536;
  if (cellCount > (usable - 8) / 6 || page.pointersAt + 2 * cellCount > content)
    return `its ${cellCount} cells do not fit`;
  if (content > usable) return 'its content starts past its end';
  const problem = markCells(page, content) ?? accountForSpace(page, content);
  if (problem) blockEnds.fill(0, 0, usable);
  return problem;
}

function markCells(page: BtreePage, content: number): string | undefined {
  for (let cell = 0; cell < page.cellCount; cell++) {
    const problem = page.seek(cell);
    if (problem || page.cellStart < content)
      return `cell ${cell} ${problem ?? 'is outside the content area'}`;
    blockEnds[page.cellStart] = Math.max(page.cellEnd, page.cellStart + SMALLEST_BLOCK);
  }
  return undefined;
}

/** Every byte of the content area is in one cell, in one free block, or counted as a fragment. */
function accountForSpace(
  { bytes, usable, headerAt, cellCount }: BtreePage,
  content: number,
): string | undefined {
  let blocks = cellCount;
  for (let at = uint16At(bytes, headerAt + 1), least = content; at !== 0; at = uint16At(bytes, at)) {
    const end = at + uint16At(bytes, at + 2);
    if (at < least || end < at + SMALLEST_BLOCK || end > usable) return 'its list of free blocks is broken';
    blockEnds[at] = end;
    blocks++;
    least = end + SMALLEST_BLOCK;
  }
  let fragments = 0;
  for (let at = content; at < usable; ) {
    const end = blockEnds[at] as number;
    blockEnds[at] = 0;
    if (end === 0) fragments++;
    else blocks--;
    at = end || at + 1;
  }
  if (blocks !== 0) return 'its cells or free blocks overlap';
  const stated = bytes[headerAt + 7];
  return fragments === stated ? undefined : `it has ${fragments} fragmented bytes, and states ${stated}`;
}

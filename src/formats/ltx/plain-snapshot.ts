// A plain database file, shown as an LTX snapshot, which is the one thing that queries can read.
import { dataView } from '../../base/bytes.js';
import { formatTxid } from '../../base/txid.js';
import { lockPage } from '../../sqlite/header.js';
import type { Store } from '../../store/store.js';
import type { Size } from '../format.js';
import { END_MARKER_SIZE, FOOTER_SIZE } from './footer.js';
import { FRAME_HEADER_SIZE } from './frame.js';
import { HEADER_SIZE, storedPageCount } from './header.js';
import { xxhash32 } from './xxhash32.js';

/** The index is made as it is read, this many entries at a time. */
const ENTRIES_AT_ONCE = 4096;
const LONGEST_ENTRY = 20;
/** An LZ4 frame with a content checksum, so that damage to a copy on our own disk is noticed. */
const LZ4_HEADER = Uint8Array.of(0x04, 0x22, 0x4d, 0x18, 0x64, 0x40, 0xa7);
const STORED_BLOCK = 0x80000000;
const PAGE_OFFSET = FRAME_HEADER_SIZE + LZ4_HEADER.length + 4;
/** After the page come LZ4's end mark and checksum. */
const FRAME_OVERHEAD = PAGE_OFFSET + 8;

type Read = (offset: number, length: number) => Promise<Uint8Array>;

interface SnapshotState extends Size {
  readonly txid: bigint;
  readonly time: number;
}

/** The bytes of an LTX snapshot that is on this machine. */
export interface LocalSnapshot {
  readonly txid: bigint;
  readonly size: number;
  readonly read: Read;
}

/** A replica whose one file is this snapshot. */
export function snapshotStore(url: string, { txid, size, read }: LocalSnapshot, version = 'local'): Store {
  const object = { key: `ltx/9/${formatTxid(1n)}-${formatTxid(txid)}.ltx`, size, version };
  return {
    url,
    async *list(prefix) {
      yield object.key.startsWith(prefix) ? [object] : [];
    },
    async *read(_object, { offset, length }) {
      yield await read(offset, length);
    },
  };
}

/** The database file behind `readPages`. Nothing is copied, and the snapshot has no checksum of its own. */
export function plainSnapshot(state: SnapshotState, readPages: Read): LocalSnapshot {
  const { pageSize, pageCount } = state;
  const frameSize = pageSize + FRAME_OVERHEAD;
  const count = storedPageCount({ pageSize, commit: pageCount });
  const pageAt = (position: number) => position + (position + 1 >= lockPage(pageSize) ? 2 : 1);
  const offsetAt = (position: number) => HEADER_SIZE + position * frameSize;
  const indexFrom = (first: number) =>
    encodeVarints(
      Array.from({ length: Math.min(ENTRIES_AT_ONCE, count - first) }, (_, i) => [
        pageAt(first + i),
        offsetAt(first + i),
        frameSize,
      ]).flat(),
    );

  const indexOffset = offsetAt(count) + END_MARKER_SIZE;
  const indexParts: { first: number; start: number; end: number }[] = [];
  for (let first = 0; first < count; first += ENTRIES_AT_ONCE) {
    const start = indexParts.at(-1)?.end ?? indexOffset;
    indexParts.push({ first, start, end: start + indexFrom(first).length });
  }
  // A zero closes the index.
  const footerOffset = (indexParts.at(-1)?.end ?? indexOffset) + 1;
  const footer = new Uint8Array(FOOTER_SIZE);
  dataView(footer).setBigUint64(0, BigInt(footerOffset - indexOffset));

  const read: Read = async (offset, length) => {
    const bytes = new Uint8Array(length);
    const place = (piece: Uint8Array, at: number) => {
      const part = piece.subarray(Math.max(0, offset - at), Math.max(0, offset + length - at));
      if (part.length > 0) bytes.set(part, Math.max(0, at - offset));
    };
    place(encodeHeader(state), 0);
    place(footer, footerOffset);
    for (const { first, start, end } of indexParts)
      if (start < offset + length && end > offset) place(indexFrom(first), start);

    const first = Math.max(0, Math.floor((offset - HEADER_SIZE) / frameSize));
    const end = Math.min(count, Math.ceil((offset + length - HEADER_SIZE) / frameSize));
    if (first >= end) return bytes;
    const pages = await readPages(
      (pageAt(first) - 1) * pageSize,
      (pageAt(end - 1) - pageAt(first) + 1) * pageSize,
    );
    const frame = new Uint8Array(frameSize);
    for (let position = first; position < end; position++) {
      const start = (pageAt(position) - pageAt(first)) * pageSize;
      place(
        encodeFrame(pageAt(position), pages.subarray(start, start + pageSize), frame),
        offsetAt(position),
      );
    }
    return bytes;
  };
  return { txid: state.txid, size: footerOffset + FOOTER_SIZE, read };
}

function encodeHeader({ txid, time, pageSize, pageCount }: SnapshotState): Uint8Array {
  const header = new Uint8Array(HEADER_SIZE);
  const view = dataView(header);
  header.set(new TextEncoder().encode('LTX1'));
  view.setUint32(4, 0x2); // Database checksums are not tracked.
  view.setUint32(8, pageSize);
  view.setUint32(12, pageCount);
  view.setBigUint64(16, 1n);
  view.setBigUint64(24, txid);
  view.setBigInt64(32, BigInt(time));
  return header;
}

function encodeFrame(page: number, data: Uint8Array, frame: Uint8Array): Uint8Array {
  const view = dataView(frame);
  view.setUint32(0, page);
  frame.set(LZ4_HEADER, FRAME_HEADER_SIZE);
  view.setUint32(PAGE_OFFSET - 4, STORED_BLOCK + data.length, true);
  frame.set(data, PAGE_OFFSET);
  view.setUint32(frame.length - 4, xxhash32(dataView(data), data.length), true);
  return frame;
}

function encodeVarints(values: readonly number[]): Uint8Array {
  const bytes = new Uint8Array(ENTRIES_AT_ONCE * LONGEST_ENTRY);
  let length = 0;
  for (let rest of values) {
    for (; rest >= 128; rest = Math.floor(rest / 128)) bytes[length++] = (rest % 128) + 128;
    bytes[length++] = rest;
  }
  return bytes.subarray(0, length);
}

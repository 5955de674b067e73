// A plain database file, shown as an LTX snapshot, which is the one thing that queries can read.

import { dataView } from '../../base/bytes.js';
import { formatTxid } from '../../base/txid.js';
import { lockPage } from '../../sqlite/header.js';
import type { Store } from '../../store/store.js';
import { END_MARKER_SIZE, FOOTER_SIZE } from './footer.js';
import { FLAG_BLOCK, FRAME_HEADER_SIZE } from './frame.js';
import { HEADER_SIZE } from './header.js';
import { lowerBound } from './page-index.js';

/** The index is made as it is read, this many entries at a time. */
const ENTRIES_AT_ONCE = 4096;
const LONGEST_ENTRY = 20;

type Read = (offset: number, length: number) => Promise<Uint8Array>;

export interface SnapshotState {
  readonly txid: bigint;
  readonly time: number;
  readonly pageSize: number;
  readonly pageCount: number;
}

/** A replica whose one file is a snapshot at `txid`. */
export function snapshotStore(url: string, txid: bigint, size: number, version: string, read: Read): Store {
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

export function encodeSnapshotHeader({ txid, time, pageSize, pageCount }: SnapshotState): Uint8Array {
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

/** Where things lie in a snapshot whose frames all have one size. */
export class EvenFrames {
  readonly count: number;
  readonly indexParts: number;
  readonly #size: number;
  readonly #lockPage: number;

  constructor({ pageSize, pageCount }: Pick<SnapshotState, 'pageSize' | 'pageCount'>, frameSize: number) {
    this.#size = frameSize;
    this.#lockPage = lockPage(pageSize);
    this.count = pageCount - Number(pageCount >= this.#lockPage);
    this.indexParts = Math.floor(this.count / ENTRIES_AT_ONCE) + 1;
  }

  pageAt(position: number): number {
    return position + (position + 1 >= this.#lockPage ? 2 : 1);
  }

  /** One part of the page index. The last has its closing zero. */
  encodeIndex(part: number): Uint8Array {
    const bytes = new Uint8Array(ENTRIES_AT_ONCE * LONGEST_ENTRY);
    let length = 0;
    const varint = (value: number) => {
      let rest = value;
      for (; rest >= 128; rest = Math.floor(rest / 128)) bytes[length++] = (rest % 128) + 128;
      bytes[length++] = rest;
    };
    const end = Math.min(this.count, (part + 1) * ENTRIES_AT_ONCE);
    for (let position = part * ENTRIES_AT_ONCE; position < end; position++) {
      varint(this.pageAt(position));
      varint(HEADER_SIZE + position * this.#size);
      varint(this.#size);
    }
    return bytes.subarray(0, length + Number(part === this.indexParts - 1));
  }
}

/** The database file behind `read` as a replica. Nothing is copied, and the snapshot has no checksum. */
export function plainSnapshot(url: string, state: SnapshotState, read: Read): Store {
  const { pageSize } = state;
  // An LZ4 block of nothing but literals: a token, the rest of their length, and the page.
  const lengths = [
    0xf0,
    ...new Array<number>(Math.floor((pageSize - 15) / 255)).fill(255),
    (pageSize - 15) % 255,
  ];
  const pageOffset = FRAME_HEADER_SIZE + 4 + lengths.length;
  const frameSize = pageOffset + pageSize;
  const frames = new EvenFrames(state, frameSize);
  const indexOffset = HEADER_SIZE + frames.count * frameSize + END_MARKER_SIZE;
  const partOffsets = [indexOffset];
  for (let part = 0; part < frames.indexParts; part++)
    partOffsets.push((partOffsets[part] as number) + frames.encodeIndex(part).length);
  const footerOffset = partOffsets.at(-1) as number;
  const footer = new Uint8Array(FOOTER_SIZE);
  dataView(footer).setBigUint64(0, BigInt(footerOffset - indexOffset));

  return snapshotStore(url, state.txid, footerOffset + FOOTER_SIZE, 'local', async (offset, length) => {
    const bytes = new Uint8Array(length);
    const place = (piece: Uint8Array, at: number) => {
      const part = piece.subarray(Math.max(0, offset - at), Math.max(0, offset + length - at));
      if (part.length > 0) bytes.set(part, Math.max(0, at - offset));
    };
    place(encodeSnapshotHeader(state), 0);
    place(footer, footerOffset);
    const firstPart = Math.max(0, lowerBound(partOffsets, offset) - 1);
    for (
      let part = firstPart;
      part < frames.indexParts && (partOffsets[part] as number) < offset + length;
      part++
    )
      place(frames.encodeIndex(part), partOffsets[part] as number);

    const first = Math.max(0, Math.floor((offset - HEADER_SIZE) / frameSize));
    const end = Math.min(frames.count, Math.ceil((offset + length - HEADER_SIZE) / frameSize));
    if (first >= end) return bytes;
    const firstPage = frames.pageAt(first);
    const pages = await read((firstPage - 1) * pageSize, (frames.pageAt(end - 1) - firstPage + 1) * pageSize);
    const head = Uint8Array.from([...new Uint8Array(FRAME_HEADER_SIZE + 4), ...lengths]);
    const fields = dataView(head);
    fields.setUint16(4, FLAG_BLOCK);
    fields.setUint32(FRAME_HEADER_SIZE, lengths.length + pageSize);
    for (let position = first; position < end; position++) {
      const start = (frames.pageAt(position) - firstPage) * pageSize;
      fields.setUint32(0, frames.pageAt(position));
      place(head, HEADER_SIZE + position * frameSize);
      place(pages.subarray(start, start + pageSize), HEADER_SIZE + position * frameSize + pageOffset);
    }
    return bytes;
  });
}

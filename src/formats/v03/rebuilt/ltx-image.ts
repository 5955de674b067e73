import { dataView } from '../../../base/bytes.js';
import { throwIfAborted } from '../../../base/errors.js';
import { lockPage } from '../../../sqlite/header.js';
import type { Size } from '../../format.js';
import { Checksum } from '../../ltx/checksum.js';
import { END_MARKER_SIZE } from '../../ltx/footer.js';
import { FRAME_HEADER_SIZE } from '../../ltx/frame.js';
import { HEADER_SIZE } from '../../ltx/header.js';
import { EvenFrames, encodeSnapshotHeader } from '../../ltx/plain-snapshot.js';
import { xxhash32 } from '../../ltx/xxhash32.js';
import type { Access } from '../contents.js';
import { blame, unwrittenPage } from '../generations.js';
import type { Plan } from '../plan.js';
import { replayInto } from '../replay.js';
import { WorkFile } from '../work-file.js';

/** An LZ4 frame of independent blocks of up to 64 KiB, with a content checksum. */
const LZ4_HEADER = Uint8Array.of(0x04, 0x22, 0x4d, 0x18, 0x64, 0x40, 0xa7);
const STORED_BLOCK = 0x80000000;
const PAGE_OFFSET = FRAME_HEADER_SIZE + LZ4_HEADER.length + 4;
/** After the page come LZ4's end mark and checksum. */
const FRAME_OVERHEAD = PAGE_OFFSET + 8;
const BUFFER_SIZE = 2 << 20;

/** A point, as one LTX snapshot in a local file. */
export interface Image {
  readonly file: WorkFile;
  readonly size: number;
  readonly txid: bigint;
}

/** Makes `file` an image of the plan's point. */
export async function writeImage(access: Access, plan: Plan, file: WorkFile): Promise<Image> {
  const createImage = ({ pageSize }: Size) => new LtxImage(file, pageSize);
  const { sink, txid, pageCount } = await replayInto(access, plan, createImage, file.folder);
  const size = await sink
    .finish({ txid, time: plan.time, pageCount }, access.signal)
    .catch((error: unknown) => {
      throw blame(plan.segments.at(-1) ?? plan.snapshot, error);
    });
  return { file, size, txid };
}

/** `writeImage` to a file in `folder` that lasts until it is closed. */
export async function writeUnnamedImage(access: Access, plan: Plan, folder: string): Promise<Image> {
  const file = await WorkFile.unnamed(folder);
  try {
    return await writeImage(access, plan, file);
  } catch (error) {
    await file.close();
    throw error;
  }
}

interface ImageState {
  readonly txid: bigint;
  readonly time: number;
  readonly pageCount: number;
}

/**
 * An LTX snapshot in the making. Pages are stored uncompressed, so each has a fixed place where it can be
 * written again, and in the encoding that has a checksum, so that damage on our own disk is noticed.
 */
class LtxImage {
  readonly pageSize: number;
  readonly #file: WorkFile;
  readonly #frameSize: number;
  readonly #lockPage: number;
  readonly #buffer = new Uint8Array(BUFFER_SIZE);
  readonly #view = dataView(this.#buffer);

  constructor(file: WorkFile, pageSize: number) {
    this.pageSize = pageSize;
    this.#file = file;
    this.#frameSize = pageSize + FRAME_OVERHEAD;
    this.#lockPage = lockPage(pageSize);
  }

  /** Writes pages in the order given, those that are neighbours together. */
  async write(pages: Iterable<readonly [page: number, data: Uint8Array]>): Promise<void> {
    let start = 0;
    let length = 0;
    for (const [page, data] of pages) {
      if (page === this.#lockPage) continue;
      if (this.#offsetOf(page) !== start + length || length + this.#frameSize > BUFFER_SIZE) {
        await this.#file.write(this.#buffer.subarray(0, length), start);
        [start, length] = [this.#offsetOf(page), 0];
      }
      this.#encodeFrame(length, page, data);
      length += this.#frameSize;
    }
    await this.#file.write(this.#buffer.subarray(0, length), start);
  }

  /** Adds the header, index and checksum, and gives the file's size. */
  finish(state: ImageState, signal?: AbortSignal): Promise<number> {
    return Checksum.use(async (checksum) => {
      const snapshot = { ...state, pageSize: this.pageSize };
      const header = encodeSnapshotHeader(snapshot);
      await this.#file.write(header, 0);
      checksum.add(header);
      await this.#checkFrames(state.pageCount, checksum, signal);

      let size = this.#offsetOf(state.pageCount + 1);
      await this.#file.truncate(size);
      const append = async (bytes: Uint8Array) => {
        checksum.add(bytes);
        await this.#file.write(bytes, size);
        size += bytes.length;
      };
      await append(new Uint8Array(END_MARKER_SIZE));
      const indexOffset = size;
      const frames = new EvenFrames(snapshot, this.#frameSize);
      for (let part = 0; part < frames.indexParts; part++) await append(frames.encodeIndex(part));
      await append(uint64(BigInt(size - indexOffset)));
      await append(uint64(0n));
      await this.#file.write(uint64(checksum.take()), size);
      return size + 8;
    });
  }

  #offsetOf(page: number): number {
    return HEADER_SIZE + (page - (page > this.#lockPage ? 2 : 1)) * this.#frameSize;
  }

  #encodeFrame(at: number, page: number, data: Uint8Array): void {
    const view = this.#view;
    const end = at + PAGE_OFFSET + data.length;
    view.setUint32(at, page);
    view.setUint16(at + 4, 0);
    this.#buffer.set(LZ4_HEADER, at + FRAME_HEADER_SIZE);
    view.setUint32(at + PAGE_OFFSET - 4, STORED_BLOCK + data.length, true);
    this.#buffer.set(data, at + PAGE_OFFSET);
    view.setUint32(end, 0);
    view.setUint32(end + 4, xxhash32(dataView(data), data.length), true);
  }

  /** Reads every frame back, for the checksum and to see that no page was left out. */
  async #checkFrames(pageCount: number, checksum: Checksum, signal?: AbortSignal): Promise<void> {
    const end = this.#offsetOf(pageCount + 1);
    const step = BUFFER_SIZE - (BUFFER_SIZE % this.#frameSize);
    let page = 1;
    for (let offset = HEADER_SIZE; offset < end; offset += step) {
      throwIfAborted(signal);
      const frames = await this.#file.read(this.#buffer.subarray(0, Math.min(step, end - offset)), offset);
      // What the checksum covers is packed together first, as one call to it is much quicker than many.
      let packed = 0;
      for (let at = 0; at < frames.length; at += this.#frameSize, page++) {
        if (page === this.#lockPage) page++;
        if (this.#view.getUint32(at) !== page) throw unwrittenPage(page, pageCount);
        frames.copyWithin(packed, at, at + FRAME_HEADER_SIZE);
        frames.copyWithin(packed + FRAME_HEADER_SIZE, at + PAGE_OFFSET, at + PAGE_OFFSET + this.pageSize);
        packed += FRAME_HEADER_SIZE + this.pageSize;
      }
      checksum.add(frames.subarray(0, packed));
    }
  }
}

function uint64(value: bigint): Uint8Array {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64BE(value);
  return bytes;
}

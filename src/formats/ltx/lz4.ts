import { dataView } from '../../base/bytes.js';
import { corrupt } from './errors.js';
import { xxhash32 } from './xxhash32.js';

export const FRAME_MAGIC = 0x184d2204;
const SLACK = 16;

/**
 * Blocks are decoded between two fixed buffers, whose slack lets short runs be copied in whole words.
 * That is about twice as fast as copying exact lengths between the caller's arrays.
 */
export class Scratch {
  readonly bytes: Uint8Array;
  readonly words: DataView;

  constructor(size: number) {
    this.bytes = new Uint8Array(size + SLACK);
    this.words = dataView(this.bytes);
  }
}
const input = new Scratch(2 ** 17);
const output = new Scratch(2 ** 17);

/** Decodes `block` to the output buffer at `start`, up to `limit`, and gives the position reached. */
export function decodeBlock(
  block: Uint8Array,
  start: number,
  limit: number,
  via = input,
  into = output,
): number {
  const { bytes: source, words: sourceWords } = via;
  const { bytes: target, words: targetWords } = into;
  const end = block.length;
  if (end > source.length - SLACK) throw corrupt(`an LZ4 block of ${end} bytes is too long for a page`);
  source.set(block);
  let from = 0;
  let to = start;

  while (from < end) {
    const token = source[from++] as number;
    let length = token >>> 4;
    if (length === 15) {
      let more = 255;
      while (more === 255 && from < end) {
        more = source[from++] as number;
        length += more;
      }
    }
    if (from + length > end || to + length > limit)
      throw corrupt('LZ4 literals run past the end of the block');
    for (let i = 0; i < length; i += 8) {
      targetWords.setInt32(to + i, sourceWords.getInt32(from + i, true), true);
      targetWords.setInt32(to + i + 4, sourceWords.getInt32(from + i + 4, true), true);
    }
    from += length;
    to += length;
    if (from === end) return to;

    const distance = sourceWords.getUint16(from, true);
    from += 2;
    length = (token & 15) + 4;
    if (length === 19) {
      let more = 255;
      while (more === 255 && from < end) {
        more = source[from++] as number;
        length += more;
      }
    }
    if (distance === 0 || distance > to || to + length > limit)
      throw corrupt('an LZ4 match is out of bounds');
    const match = to - distance;
    if (distance >= 4) {
      for (let i = 0; i < length; i += 8) {
        targetWords.setInt32(to + i, targetWords.getInt32(match + i, true), true);
        targetWords.setInt32(to + i + 4, targetWords.getInt32(match + i + 4, true), true);
      }
    } else if (distance === 1 && length > 32) {
      target.fill(target[match] as number, to, to + length);
    } else {
      for (let i = 0; i < length; i++) target[to + i] = target[match + i] as number;
    }
    to += length;
  }
  throw corrupt('an LZ4 block is cut short');
}

function checkSize(reached: number, size: number): void {
  if (reached !== size) throw corrupt(`LZ4 data holds ${reached} bytes, not the page's ${size}`);
}

/** Called after every check, so that `into` is written only with a sound page. */
function copyOut(size: number, into?: Uint8Array): Uint8Array {
  into?.set(output.bytes.subarray(0, size));
  return into ?? output.bytes.slice(0, size);
}

/** A raw LZ4 block that holds exactly one page of `size` bytes. */
export function decodeLz4Block(block: Uint8Array, size: number, into?: Uint8Array): Uint8Array {
  checkSize(decodeBlock(block, 0, size), size);
  return copyOut(size, into);
}

/** One LZ4 frame that holds exactly one page of `size` bytes. Its content checksum is checked. */
export function decodeLz4Frame(frame: Uint8Array, size: number, into?: Uint8Array): Uint8Array {
  const view = dataView(frame);
  let at = 0;
  const word = () => {
    if (at + 4 > frame.length) throw corrupt('an LZ4 frame is cut short');
    at += 4;
    return view.getUint32(at - 4, true);
  };
  if (word() !== FRAME_MAGIC) throw corrupt('a page is not an LZ4 frame');
  const flags = frame[at] ?? 0;
  if (flags >>> 6 !== 1 || flags & 0x03) throw corrupt('an LZ4 frame has an unknown version or a dictionary');
  at += flags & 0x08 ? 11 : 3;

  let reached = 0;
  for (let blockHeader = word(); blockHeader !== 0; blockHeader = word()) {
    const length = blockHeader & 0x7fffffff;
    const stored = blockHeader >>> 31 === 1;
    if (at + length > frame.length || (stored && reached + length > size)) {
      throw corrupt(`an LZ4 block of ${length} bytes does not fit its frame`);
    }
    const block = frame.subarray(at, at + length);
    if (stored) output.bytes.set(block, reached);
    reached = stored ? reached + length : decodeBlock(block, reached, size);
    at += flags & 0x10 ? length + 4 : length;
  }
  checkSize(reached, size);
  if (flags & 0x04 && word() !== xxhash32(output.words, size)) throw corrupt('a page fails its LZ4 checksum');
  if (at !== frame.length) throw corrupt('an LZ4 frame is not as long as the index says');
  return copyOut(size, into);
}

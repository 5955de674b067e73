import { dataView } from '../../base/bytes.js';
import { corrupt } from './errors.js';
import { decodeLz4Block, decodeLz4Frame } from './lz4.js';

/** A page number and flags. */
export const FRAME_HEADER_SIZE = 6;
export const FLAG_BLOCK = 0x1;
export const MIN_FRAME_SIZE = FRAME_HEADER_SIZE + 5;

/** LZ4 can make a page longer, but not by more than this allows. */
export function maxFrameSize(pageSize: number): number {
  return pageSize + (pageSize >>> 6) + 64;
}

/** The page in one whole frame, in either encoding. It is a new array, or `into`, which a failure leaves alone. */
export function decodeFrame(
  frame: Uint8Array,
  pageNumber: number,
  pageSize: number,
  into?: Uint8Array,
): Uint8Array {
  if (frame.length < MIN_FRAME_SIZE) throw corrupt(`the frame of page ${pageNumber} is cut short`);
  const view = dataView(frame);
  const found = view.getUint32(0);
  if (found !== pageNumber) throw corrupt(`the index leads to page ${found} in place of page ${pageNumber}`);

  const flags = view.getUint16(4);
  if (flags === 0) return decodeLz4Frame(frame.subarray(FRAME_HEADER_SIZE), pageSize, into);
  if (flags !== FLAG_BLOCK) throw corrupt(`page ${pageNumber} has unknown flags 0x${flags.toString(16)}`);
  const block = frame.subarray(FRAME_HEADER_SIZE + 4);
  const size = view.getUint32(FRAME_HEADER_SIZE);
  if (size !== block.length)
    throw corrupt(`page ${pageNumber} claims ${size} bytes, but has ${block.length}`);
  return decodeLz4Block(block, pageSize, into);
}

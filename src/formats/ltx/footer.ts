import { dataView } from '../../base/bytes.js';
import { LitetapError } from '../../base/errors.js';
import { MAX_INDEX_BYTES } from '../../base/limits.js';
import { corrupt } from './errors.js';
import { HEADER_SIZE, type Header } from './header.js';

/** The index's length, then the trailer's two checksums. */
export const FOOTER_SIZE = 24;
/** The zero bytes that end the frames. */
export const END_MARKER_SIZE = 6;
export const MIN_FILE_SIZE = HEADER_SIZE + END_MARKER_SIZE + 1 + FOOTER_SIZE;
const MAX_ENTRY_SIZE = 5 + 10 + 5;

export interface Footer {
  /** Where the page index starts, and its length with its closing zero. */
  readonly indexOffset: number;
  readonly indexLength: number;
  readonly postApplyChecksum: bigint;
  readonly fileChecksum: bigint;
}

/** `tail` is the end of a file of `fileSize` bytes. */
export function parseFooter(tail: Uint8Array, fileSize: number, header: Header): Footer {
  if (fileSize < MIN_FILE_SIZE || tail.length < FOOTER_SIZE) {
    throw corrupt(`${fileSize} bytes are too few for an LTX file; it may be cut short`);
  }
  const view = dataView(tail.subarray(-FOOTER_SIZE));
  const indexLength = Number(view.getBigUint64(0));
  const indexOffset = fileSize - FOOTER_SIZE - indexLength;
  const fits = indexLength >= 1 && indexOffset >= HEADER_SIZE + END_MARKER_SIZE;
  if (!fits || indexLength > header.commit * MAX_ENTRY_SIZE + 1) {
    throw corrupt(
      'it does not end with a page index that fits it; it may be cut short or still being written',
    );
  }
  return {
    indexOffset,
    indexLength,
    postApplyChecksum: view.getBigUint64(8),
    fileChecksum: view.getBigUint64(16),
  };
}

/** Call before reading an index whole. */
export function checkIndexLength({ indexLength }: Footer): void {
  const message = `its page index of ${indexLength} bytes is over the limit of ${MAX_INDEX_BYTES}`;
  if (indexLength > MAX_INDEX_BYTES) throw new LitetapError('LIMIT_EXCEEDED', message);
}

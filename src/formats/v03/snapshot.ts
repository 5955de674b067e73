import { dataView } from '../../base/bytes.js';
import { LitetapError } from '../../base/errors.js';
import { MAX_PAGE_COUNT } from '../../base/limits.js';
import { NOT_SQLITE } from '../../sqlite/header.js';
import type { Size } from '../format.js';
import { corrupt } from '../ltx/errors.js';
import type { ByteReader } from './lz4-stream.js';

const MAGIC = Buffer.from('SQLite format 3\0');
const HEADER_SIZE = 100;
/** A multiple of every page size. */
const RUN_SIZE = 2 << 20;

export function checkPageSize(pageSize: number): number {
  if (pageSize >= 512 && pageSize <= 65536 && !(pageSize & (pageSize - 1))) return pageSize;
  throw corrupt(`page size ${pageSize} is not a power of two from 512 to 65536`);
}

export function checkPageCount(pageCount: number): number {
  if (pageCount <= MAX_PAGE_COUNT) return pageCount;
  throw new LitetapError(
    'LIMIT_EXCEEDED',
    `a page count of ${pageCount} is over the limit of ${MAX_PAGE_COUNT}`,
  );
}

function parseHeader(bytes: Uint8Array): Size {
  if (bytes.length < HEADER_SIZE || !MAGIC.equals(bytes.subarray(0, MAGIC.length))) {
    throw corrupt(`it does not hold a SQLite database: ${NOT_SQLITE}`);
  }
  const view = dataView(bytes);
  const pageSize = view.getUint16(16);
  return { pageSize: checkPageSize(pageSize === 1 ? 65536 : pageSize), pageCount: view.getUint32(28) };
}

/** What a snapshot's first page says. */
export async function readSnapshotHeader(reader: ByteReader): Promise<Size> {
  const header = new Uint8Array(HEADER_SIZE);
  return parseHeader(header.subarray(0, await reader.fill(header)));
}

/** Reads a whole snapshot. `onPages` gets runs of pages, each good until it has returned. */
export async function readSnapshot(
  reader: ByteReader,
  onPages?: (firstPage: number, pages: Uint8Array, stated: Size) => Promise<void>,
): Promise<Size> {
  const buffer = new Uint8Array(RUN_SIZE);
  const nextRun = async () => buffer.subarray(0, await reader.fill(buffer));
  let run = await nextRun();
  const stated = parseHeader(run);
  const { pageSize } = stated;
  let pageCount = 0;
  for (; run.length > 0; run = await nextRun()) {
    if (run.length % pageSize !== 0) throw corrupt('it ends in the middle of a page');
    await onPages?.(pageCount + 1, run, stated);
    pageCount = checkPageCount(pageCount + run.length / pageSize);
  }
  return { pageSize, pageCount };
}

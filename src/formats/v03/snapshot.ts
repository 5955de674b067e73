import { dataView } from '../../base/bytes.js';
import { NOT_SQLITE, pageSizeIn } from '../../sqlite/header.js';
import type { Size } from '../format.js';
import { corrupt } from '../ltx/errors.js';
import { checkPageCount } from '../ltx/header.js';
import type { ByteReader } from './lz4-stream.js';

const HEADER_SIZE = 100;
/** A multiple of every page size. */
const RUN_SIZE = 2 << 20;

function parseHeader(bytes: Uint8Array): Size {
  const pageSize = bytes.length < HEADER_SIZE ? undefined : pageSizeIn(bytes);
  if (!pageSize) throw corrupt(`it does not hold a SQLite database: ${NOT_SQLITE}`);
  return { pageSize, pageCount: dataView(bytes).getUint32(28) };
}

/** What a snapshot's first page says. */
export async function readSnapshotHeader(reader: ByteReader): Promise<Size> {
  const header = new Uint8Array(HEADER_SIZE);
  return parseHeader(header.subarray(0, await reader.fill(header)));
}

/** Reads a whole snapshot. `onPages` gets runs of pages, each good until it has returned. */
export async function readSnapshot(
  reader: ByteReader,
  onPages?: (offset: number, pages: Uint8Array, stated: Size) => Promise<void>,
): Promise<Size> {
  const buffer = new Uint8Array(RUN_SIZE);
  const nextRun = async () => buffer.subarray(0, await reader.fill(buffer));
  let run = await nextRun();
  const stated = parseHeader(run);
  const { pageSize } = stated;
  let pageCount = 0;
  for (; run.length > 0; run = await nextRun()) {
    if (run.length % pageSize !== 0) throw corrupt('it ends in the middle of a page');
    await onPages?.(pageCount * pageSize, run, stated);
    pageCount = checkPageCount(pageCount + run.length / pageSize);
  }
  return { pageSize, pageCount };
}

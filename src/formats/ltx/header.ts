import { dataView } from '../../base/bytes.js';
import { LitetapError } from '../../base/errors.js';
import { MAX_PAGE_COUNT } from '../../base/limits.js';
import { formatTxid, type TxidRange } from '../../base/txid.js';
import { lockPage } from '../../sqlite/header.js';
import { corrupt, inFile } from './errors.js';

export const HEADER_SIZE = 100;
const MAGIC = 0x4c545831; // "LTX1"
/** Versions 1 to 3 of the format all start with "LTX1". */
const FIRST_NEWER_MAGIC = 4;
const FLAG_NO_CHECKSUM = 0x2;
const LATEST_DATE = 8.64e15;

/** The bytes of the primary's write-ahead log that a file was made from. A snapshot records only where they end. */
export interface WalRange {
  /** Random for each life of the log. */
  readonly salt: bigint;
  readonly start: bigint;
  readonly end: bigint;
}

export interface Header extends TxidRange {
  readonly pageSize: number;
  /** The database's size in pages after this file; 0 means deleted. */
  readonly commit: number;
  /** Unix milliseconds. */
  readonly time: number;
  readonly tracksChecksums: boolean;
  readonly preApplyChecksum: bigint;
  /** Compacted files have none. */
  readonly wal?: WalRange;
}

export function parseHeader(bytes: Uint8Array): Header {
  if (bytes.length < HEADER_SIZE) throw corrupt(`${bytes.length} bytes are too few for an LTX header`);
  const view = dataView(bytes);
  const version = view.getUint32(0) - MAGIC + 1;
  if (version >= FIRST_NEWER_MAGIC && version <= 9) {
    const message = `it is in format LTX${version}, which a newer Litestream writes; this version of litetap reads LTX1`;
    throw new LitetapError('UNSUPPORTED', message);
  }
  if (version !== 1) throw corrupt('not an LTX file: it does not start with "LTX1"');

  const flags = view.getUint32(4);
  if (flags & ~FLAG_NO_CHECKSUM) {
    throw corrupt(
      `unknown header flags 0x${flags.toString(16)}; LiteFS and the 0.5.0 betas wrote other formats`,
    );
  }
  const pageSize = checkPageSize(view.getUint32(8));
  const commit = checkPageCount(view.getUint32(12));
  const minTxid = view.getBigUint64(16);
  const maxTxid = view.getBigUint64(24);
  if (minTxid < 1n || minTxid > maxTxid) throw corrupt(`impossible TXID range ${minTxid} to ${maxTxid}`);
  const time = Number(view.getBigInt64(32));
  if (Math.abs(time) > LATEST_DATE) throw corrupt('the time in the header is not a date');

  const tracksChecksums = !(flags & FLAG_NO_CHECKSUM);
  const [start, length, salt] = [view.getBigUint64(48), view.getBigUint64(56), view.getBigUint64(64)];
  return {
    pageSize,
    commit,
    minTxid,
    maxTxid,
    time,
    tracksChecksums,
    preApplyChecksum: view.getBigUint64(40),
    wal: salt && length ? { salt, start, end: start + length } : undefined,
  };
}

/** The header of `file`, which must agree with its name. */
export function parseHeaderOf(file: TxidRange & { readonly key: string }, bytes: Uint8Array): Header {
  return inFile(file.key, () => {
    const header = parseHeader(bytes);
    if (header.minTxid === file.minTxid && header.maxTxid === file.maxTxid) return header;
    throw corrupt(
      `its header says that it holds TXIDs ${formatTxid(header.minTxid)} to ${formatTxid(header.maxTxid)}`,
    );
  });
}

export function checkPageSize(pageSize: number): number {
  if (pageSize >= 512 && pageSize <= 65536 && !(pageSize & (pageSize - 1))) return pageSize;
  throw corrupt(`page size ${pageSize} is not a power of two from 512 to 65536`);
}

export function checkPageCount(count: number): number {
  if (count <= MAX_PAGE_COUNT) return count;
  throw new LitetapError('LIMIT_EXCEEDED', `a page count of ${count} is over the limit of ${MAX_PAGE_COUNT}`);
}

/** How many frames a file has when it holds every page. */
export function storedPageCount({ commit, pageSize }: Pick<Header, 'commit' | 'pageSize'>): number {
  return commit >= lockPage(pageSize) ? commit - 1 : commit;
}

/** The database after the file that has this header. */
export function stateOf({ maxTxid, time, pageSize, commit }: Header) {
  return { txid: maxTxid, time, pageSize, pageCount: commit };
}

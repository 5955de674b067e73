// Writes LTX files as Litestream does, so that the demo and the tests need nothing but Node.
import { createCRC64 } from 'hash-wasm';
import { compressFrameSync, compressSync } from 'lz4-napi';

const HEADER_SIZE = 100;
const NO_DATABASE_CHECKSUMS = 0x2;
const PAGE_HAS_SIZE = 0x1;
const CHECKSUM_FLAG = 1n << 63n;

const crc = await createCRC64('d800000000000000');

function crc64(chunks) {
  crc.init();
  for (const chunk of chunks) crc.update(chunk);
  return BigInt(`0x${crc.digest('hex')}`);
}

function uint32(value) {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

function uint64(value) {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64BE(BigInt(value));
  return bytes;
}

function pushVarint(bytes, value) {
  let rest = value;
  for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) bytes.push(0x80 | (rest % 0x80));
  bytes.push(rest);
}

export const hexTxid = (txid) => txid.toString(16).padStart(16, '0');

/** A file's key below the replica's root: Litestream uses the `bucket` layout on S3, `folder` elsewhere. */
export function ltxKey(level, minTxid, maxTxid, layout = 'folder') {
  const folder = layout === 'bucket' ? String(level).padStart(4, '0') : `ltx/${level}`;
  return `${folder}/${hexTxid(minTxid)}-${hexTxid(maxTxid)}.ltx`;
}

/** The checksum of a whole database, from its `[pageNumber, bytes]` pairs. */
export function databaseChecksum(pages) {
  let checksum = 0n;
  for (const [number, page] of pages) checksum ^= crc64([uint32(number), page]);
  return checksum | CHECKSUM_FLAG;
}

function encodeHeader({ pageSize, commit, minTxid, maxTxid = minTxid, time, checksums, wal }) {
  const fields = [
    Buffer.from('LTX1'),
    ...[checksums ? 0 : NO_DATABASE_CHECKSUMS, pageSize, commit].map(uint32),
    ...[minTxid, maxTxid, time, checksums?.before ?? 0].map(uint64),
    ...(wal ? [wal.start, wal.end - wal.start, wal.salt] : []).map(uint64),
  ];
  return Buffer.concat(fields, HEADER_SIZE);
}

function compress(page, encoding) {
  const data = Buffer.from(page.buffer, page.byteOffset, page.length);
  // lz4-napi puts the plain size before a block.
  return encoding === 'frame'
    ? compressFrameSync(data, { contentChecksum: true })
    : compressSync(data).subarray(4);
}

/** A file as it is written, and its checksum so far. */
class Output {
  #bytes = Buffer.allocUnsafe(4096);
  length = 0;

  constructor() {
    crc.init();
  }

  /** The checksum counts a page as its decompressed bytes, which are then `hashed`. */
  write(bytes, hashed = bytes) {
    const end = this.length + bytes.length;
    if (end > this.#bytes.length) this.#bytes = Buffer.concat([this.#bytes], 2 * end);
    this.#bytes.set(bytes, this.length);
    this.length = end;
    crc.update(hashed);
  }

  finish() {
    const checksum = uint64(BigInt(`0x${crc.digest('hex')}`) | CHECKSUM_FLAG);
    return Buffer.concat([this.#bytes.subarray(0, this.length), checksum]);
  }
}

/**
 * @param {object} file
 * @param {number} file.pageSize
 * @param {number} file.commit The database's size in pages after this file.
 * @param {number | bigint} file.minTxid
 * @param {number | bigint} [file.maxTxid]
 * @param {number} file.time Unix milliseconds.
 * @param {Iterable<[number, Uint8Array]>} file.pages In any order.
 * @param {'block' | 'frame' | ((page: number) => 'block' | 'frame')} [file.encoding] `frame` is that of
 *   Litestream 0.5.15 and before.
 * @param {{ before: bigint, after: bigint }} [file.checksums] Database checksums, to track them.
 * @param {{ salt: number, start: number, end: number }} [file.wal] The part of the primary's WAL that it holds.
 * @returns {Buffer}
 */
export function encodeLtx(file) {
  const output = new Output();
  output.write(encodeHeader(file));
  const index = [];
  const blockHead = Buffer.of(0, 0, 0, 0, 0, PAGE_HAS_SIZE, 0, 0, 0, 0);
  const frameHead = Buffer.alloc(6);
  let last = {};
  for (const [number, page] of [...file.pages].sort((a, b) => a[0] - b[0])) {
    const encoding = typeof file.encoding === 'function' ? file.encoding(number) : file.encoding;
    // A run of one page, as in a very large test database, is compressed once.
    if (page !== last.page || encoding !== last.encoding)
      last = { page, encoding, body: compress(page, encoding) };
    const head = encoding === 'frame' ? frameHead : blockHead;
    head.writeUInt32BE(number);
    blockHead.writeUInt32BE(last.body.length, 6);
    for (const value of [number, output.length, head.length + last.body.length]) pushVarint(index, value);
    output.write(head);
    output.write(last.body, page);
  }
  index.push(0);
  for (const part of [Buffer.alloc(6), Buffer.from(index), uint64(index.length)]) output.write(part);
  output.write(uint64(file.checksums?.after ?? 0));
  return output.finish();
}

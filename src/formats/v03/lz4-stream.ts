import { setImmediate as breathe } from 'node:timers/promises';
import { createXXHash32, type IHasher } from 'hash-wasm';
import { dataView } from '../../base/bytes.js';
import { corrupt } from '../ltx/errors.js';
import { decodeBlock, FRAME_MAGIC, Scratch } from '../ltx/lz4.js';
import { xxhash32 } from '../ltx/xxhash32.js';

const MAX_BLOCK_SIZE = 4 << 20;
/** How far back a match can reach. */
const WINDOW = 64 << 10;

const INDEPENDENT_BLOCKS = 0x20;
const BLOCK_CHECKSUMS = 0x10;
const CONTENT_SIZE = 0x08;
const CONTENT_CHECKSUM = 0x04;

/** Gives a stream's next chunk, or undefined at its end. The chunk before may then be overwritten. */
export type Pull = () => Promise<Uint8Array | undefined>;

/** Takes pieces of chosen lengths from a stream of chunks. */
export class ByteReader {
  /** Bytes taken so far. */
  position = 0;
  readonly #pull: Pull;
  #chunk: Uint8Array = new Uint8Array(0);

  constructor(pull: Pull) {
    this.#pull = pull;
  }

  /** Fills `target`, unless the stream ends first, and gives the number of bytes. */
  async fill(target: Uint8Array): Promise<number> {
    let filled = 0;
    while (filled < target.length && (this.#chunk.length > 0 || (await this.#advance()))) {
      const piece = this.#chunk.subarray(0, target.length - filled);
      target.set(piece, filled);
      filled += piece.length;
      this.#chunk = this.#chunk.subarray(piece.length);
    }
    this.position += filled;
    return filled;
  }

  async #advance(): Promise<boolean> {
    const chunk = await this.#pull();
    if (chunk) this.#chunk = chunk;
    return chunk !== undefined;
  }
}

/** Decodes files that are each one LZ4 frame, one after another, in the same buffers. */
export class Lz4Decoder {
  readonly #block = new Scratch(MAX_BLOCK_SIZE);
  readonly #output = new Scratch(WINDOW + MAX_BLOCK_SIZE);
  readonly #hasher: IHasher;

  private constructor(hasher: IHasher) {
    this.#hasher = hasher;
  }

  static async create(): Promise<Lz4Decoder> {
    return new Lz4Decoder(await createXXHash32());
  }

  /** Each block's content, good until the next. It is vouched for only once the last has been taken. */
  async *decode(source: ByteReader): AsyncGenerator<Uint8Array, undefined> {
    const { flags, blockSize } = await readDescriptor(source);
    const { bytes: output } = this.#output;
    this.#hasher.init();
    let kept = 0;
    for (let header = await readWord(source); header !== 0; header = await readWord(source)) {
      const length = header & 0x7fffffff;
      if (length > blockSize) throw corrupt(`an LZ4 block of ${length} bytes is over its frame's limit`);
      const block = await readInto(source, this.#block.bytes.subarray(0, length));
      if (flags & BLOCK_CHECKSUMS && (await readWord(source)) !== xxhash32(this.#block.words, length)) {
        throw corrupt('an LZ4 block fails its checksum');
      }
      const isStored = header >>> 31 === 1;
      if (isStored) output.set(block, kept);
      const end = isStored
        ? kept + length
        : decodeBlock(block, kept, kept + blockSize, this.#block, this.#output);
      const content = output.subarray(kept, end);
      this.#hasher.update(content);
      yield content;
      if (!(flags & INDEPENDENT_BLOCKS)) {
        kept = Math.min(end, WINDOW);
        output.copyWithin(0, end - kept, end);
      }
      // One download can hold a thousand blocks' worth of work.
      await breathe();
    }
    if (
      flags & CONTENT_CHECKSUM &&
      (await readWord(source)) !== Number.parseInt(this.#hasher.digest('hex'), 16)
    ) {
      throw corrupt('it fails its LZ4 checksum');
    }
    if ((await source.fill(new Uint8Array(1))) > 0) throw corrupt('it goes on after its LZ4 frame has ended');
  }
}

async function readDescriptor(source: ByteReader): Promise<{ flags: number; blockSize: number }> {
  if ((await readWord(source)) !== FRAME_MAGIC)
    throw corrupt('it is neither LZ4 data nor encrypted with age');
  const descriptor = new Uint8Array(11);
  const [flags = 0, sizeCode = 0] = await readInto(source, descriptor.subarray(0, 2));
  const length = flags & CONTENT_SIZE ? 10 : 2;
  await readInto(source, descriptor.subarray(2, length + 1));
  if (descriptor[length] !== ((xxhash32(dataView(descriptor), length) >>> 8) & 0xff)) {
    throw corrupt('its LZ4 header fails its checksum');
  }
  if (flags >>> 6 !== 1 || flags & 0x03 || (sizeCode & 0xcf) !== 0x40) {
    throw corrupt('its LZ4 frame has an unknown version, block size or dictionary');
  }
  return { flags, blockSize: 1 << (8 + 2 * (sizeCode >>> 4)) };
}

async function readInto(source: ByteReader, target: Uint8Array): Promise<Uint8Array> {
  if ((await source.fill(target)) < target.length) throw corrupt('it is cut short');
  return target;
}

async function readWord(source: ByteReader): Promise<number> {
  return dataView(await readInto(source, new Uint8Array(4))).getUint32(0, true);
}

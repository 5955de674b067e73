// Format 1. An object is cut into segments, a sparse file each, and those into blocks. A block is stored after a
// digest of its name and content, so one that is absent, torn by a kill, or being written by another process
// simply reads as missing. Writers need no lock, since they can only write the same bytes.
import { createHash } from 'node:crypto';
import { constants, open } from 'node:fs/promises';
import { basename } from 'node:path';
import type { StoreObject } from '../../../store/store.js';

export const FOLDER_NAME = 'litetap-cache-1';
export const BLOCK_SIZE = 16 * 1024;
export const SEGMENT_BLOCKS = 128;
export const SEGMENT_NAME = /^[0-9a-f]{32}-\d+$/;
const DIGEST_SIZE = 16;
const SLOT_SIZE = DIGEST_SIZE + BLOCK_SIZE;

/** Names one version of one object, so a replica that starts again under the same keys finds nothing cached. */
export function objectName(storeUrl: string, { key, size, version, modified }: StoreObject): string {
  return createHash('sha256')
    .update(JSON.stringify([storeUrl, key, size, version, modified]))
    .digest('hex')
    .slice(0, 32);
}

function digest(path: string, slot: number, block: Uint8Array): Buffer {
  return createHash('sha256')
    .update(`${basename(path)} ${slot} `)
    .update(block)
    .digest()
    .subarray(0, DIGEST_SIZE);
}

function* blocksOf(bytes: Uint8Array): Generator<[number, Uint8Array]> {
  for (let at = 0; at < bytes.length; at += BLOCK_SIZE)
    yield [at / BLOCK_SIZE, bytes.subarray(at, at + BLOCK_SIZE)];
}

/** Fills the blocks of `target` that the segment holds, from `firstSlot` on, and says which those are. */
export async function readBlocks(path: string, firstSlot: number, target: Uint8Array): Promise<boolean[]> {
  const slots = Buffer.alloc(Math.ceil(target.length / BLOCK_SIZE) * SLOT_SIZE);
  try {
    const file = await open(path, 'r');
    await file.read(slots, 0, slots.length, firstSlot * SLOT_SIZE).finally(() => file.close());
  } catch {
    return Array.from(blocksOf(target), () => false);
  }
  return Array.from(blocksOf(target), ([index, block]) => {
    const start = index * SLOT_SIZE + DIGEST_SIZE;
    block.set(slots.subarray(start, start + block.length));
    return digest(path, firstSlot + index, block).equals(slots.subarray(start - DIGEST_SIZE, start));
  });
}

/** Gives the number of bytes written. */
export async function writeBlocks(path: string, firstSlot: number, bytes: Uint8Array): Promise<number> {
  const pieces = [...blocksOf(bytes)].flatMap(([index, block]) => [
    digest(path, firstSlot + index, block),
    block,
  ]);
  const file = await open(path, constants.O_WRONLY | constants.O_CREAT, 0o600);
  return (await file.writev(pieces, firstSlot * SLOT_SIZE).finally(() => file.close())).bytesWritten;
}

const RING_BYTES = 2 * 2 ** 20;
const MOST_SLOTS = RING_BYTES / 512;
const CONTROL_WORDS = 8;
export const MEMORY_BYTES = 4 * (CONTROL_WORDS + MOST_SLOTS) + RING_BYTES;

/** Indexes into `control`. */
export const SIGNAL = 0;
/** The request to stop. */
export const CANCELLED = 1;
/** The run of pages that answers a call, and whether the worker should keep a copy of it. */
export const FIRST_SLOT = 2;
export const SLOT_COUNT = 3;
export const KEEP = 4;

/** Values of `SIGNAL`. */
export const WAITING = 0;
export const PAGES_READY = 1;
export const REPLY_READY = 2;

/** A slot of the ring takes a page of any of a statement's views. */
export function slotBytes(views: readonly { readonly pageSize: number }[]): number {
  let bytes = 0;
  for (const { pageSize } of views) bytes = Math.max(bytes, pageSize);
  return bytes;
}

/** What a worker shares with the caller's thread: a few control words, and a ring of pages. */
export class SharedMemory {
  readonly buffer: ArrayBufferLike;
  readonly control: Int32Array;
  /** The page in each slot of the ring. */
  readonly slotPages: Int32Array;
  readonly ring: Uint8Array;

  constructor(buffer: ArrayBufferLike = new SharedArrayBuffer(MEMORY_BYTES)) {
    this.buffer = buffer;
    this.control = new Int32Array(buffer, 0, CONTROL_WORDS);
    this.slotPages = new Int32Array(buffer, 4 * CONTROL_WORDS, MOST_SLOTS);
    this.ring = new Uint8Array(buffer, 4 * (CONTROL_WORDS + MOST_SLOTS));
  }

  slots(bytes: number): number {
    return RING_BYTES / bytes;
  }

  wake(signal: number): void {
    Atomics.store(this.control, SIGNAL, signal);
    Atomics.notify(this.control, SIGNAL);
  }
}

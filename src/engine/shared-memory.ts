const RING_BYTES = 2 * 2 ** 20;
const MOST_SLOTS = RING_BYTES / 512;
const CONTROL_WORDS = 4;
export const MEMORY_BYTES = 4 * (CONTROL_WORDS + MOST_SLOTS) + RING_BYTES;

/** Indexes into `control`. */
export const SIGNAL = 0;
export const CANCELLED = 1;
export const FIRST_SLOT = 2;
export const SLOT_COUNT = 3;

/** Values of `SIGNAL`. */
export const WAITING = 0;
export const PAGES_READY = 1;
export const REPLY_READY = 2;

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

  slots(pageSize: number): number {
    return RING_BYTES / pageSize;
  }

  wake(signal: number): void {
    Atomics.store(this.control, SIGNAL, signal);
    Atomics.notify(this.control, SIGNAL);
  }
}

// A state as a plain SQLite file, read on demand.
import { createHash } from 'node:crypto';
import { LATEST, positionOf } from '../../base/point.js';
import { newDemand } from '../../replica/pages/frame-buffer.js';
import type { Timeline } from '../../replica/timeline.js';
import type { Call } from './call.js';
import { atPoint, holdStill } from './points.js';

const CHUNK_BYTES = 2 ** 20;
const CHUNKS_AHEAD = 4;

export interface SnapshotFile {
  readonly txid: string;
  /** In bytes. */
  readonly size: number;
  /** Differs between two states that have one TXID, as they may when a replica starts again. */
  readonly fingerprint: string;
  /** The bytes from `start` up to `end`, fetched a little ahead of the consumer. */
  read(start: number, end: number): AsyncGenerator<Uint8Array, void>;
}

/** Runs `work` on the file at `txid`, or else on the newest. */
export async function withSnapshot<T>(
  call: Call,
  txid: bigint | undefined,
  work: (file: SnapshotFile) => Promise<T>,
): Promise<T> {
  const open = await call.open();
  // The newest state takes no listing to find.
  if (txid === undefined || txid === open.replica.head?.txid) {
    const newest = await holdStill(await open.timelineAt(LATEST, call.signal), call.signal);
    if (txid === undefined || txid === newest.now.view.txid) return work(fileOf(call, newest));
  }
  return atPoint(call, { kind: 'txid', txid }, (timeline) => work(fileOf(call, timeline)));
}

function fileOf({ memory }: Call, { replica: { pages }, now: { view } }: Timeline): SnapshotFile {
  const { pageSize, pageCount, txid, time, history } = view;
  const size = pageCount * pageSize;
  const facts = [txid, time, size, history.restarts].join();
  const perChunk = CHUNK_BYTES / pageSize;

  async function* read(start: number, end: number): AsyncGenerator<Uint8Array, void> {
    // One chunk waits for the client while the next is read.
    memory.add(Math.min(end - start, 2 * CHUNK_BYTES));
    const [first, last] = [Math.floor(start / pageSize) + 1, Math.ceil(end / pageSize)];
    const chunkAt = (page: number) =>
      Array.from({ length: Math.max(0, Math.min(perChunk, last - page + 1)) }, (_, i) => page + i);
    // A long download must not push the queries' pages out of the cache.
    const demand = { ...newDemand(), scanning: last - first >= perChunk };
    try {
      for (let page = first, ahead = first; page <= last; page += perChunk) {
        for (; ahead < page + CHUNKS_AHEAD * perChunk; ahead += perChunk)
          pages.prefetch(view, chunkAt(ahead), demand);
        const numbers = chunkAt(page);
        const chunk = new Uint8Array(numbers.length * pageSize);
        for (const number of numbers) {
          // After a file has gone, or under pressure on memory, the rest would otherwise come a page at a time.
          if (!pages.has(view, number)) pages.prefetch(view, numbers.slice(number - page), demand);
          chunk.set(await pages.read(view, number, demand), (number - page) * pageSize);
        }
        const offset = (page - 1) * pageSize;
        yield chunk.subarray(Math.max(0, start - offset), end - offset);
      }
    } finally {
      demand.done = true;
    }
  }
  const fingerprint = createHash('sha256').update(facts).digest('base64url').slice(0, 22);
  return { txid: positionOf(view).txid, size, fingerprint, read };
}

import type { JetStreamManager } from '@nats-io/jetstream';
import { LRUCache } from 'lru-cache';
import { throwIfAborted } from '../../../base/errors.js';
import { Pace } from '../../connection/pace.js';
import type { ReadOptions, StoreObject } from '../../store.js';
import type { Catalogue } from './catalogue.js';
import { scan } from './scan.js';

interface Chunk {
  readonly sequence: number;
  readonly offset: number;
  readonly size: number;
}

const USUAL_CHUNK_SIZE = 128 * 1024;
const CHUNKS_AT_ONCE = 8;

/** The object's chunks are gone: it was deleted or replaced. */
export class ChunksGone extends Error {}

/** NATS has no range call. An object is a run of messages of any size, so they are measured once, then fetched by number. */
export class ChunkReader {
  readonly #bucket: string;
  readonly #catalogue: Catalogue;
  readonly #pace = new Pace(CHUNKS_AT_ONCE);
  readonly #layouts = new LRUCache<string, Chunk[], { manager: JetStreamManager; size: number }>({
    maxSize: 1 << 20,
    sizeCalculation: (chunks) => chunks.length + 16,
    ignoreFetchAbort: true,
    fetchMethod: (subject, _stale, { context }) => this.#measure(context.manager, subject, context.size),
  });

  constructor(bucket: string, catalogue: Catalogue) {
    this.#bucket = bucket;
    this.#catalogue = catalogue;
  }

  async *read(
    manager: JetStreamManager,
    { version, size }: StoreObject,
    { offset, length, signal }: ReadOptions,
  ): AsyncGenerator<Uint8Array> {
    const subject = `$O.${this.#bucket}.C.${version}`;
    const end = offset + length;
    if (size <= USUAL_CHUNK_SIZE && !this.#layouts.has(subject)) {
      const last = await this.#message(manager, subject, { last_by_subj: subject });
      if (last.length === size) return yield last.subarray(offset, end);
    }
    const layout = await this.#layouts.forceFetch(subject, { context: { manager, size } });
    const wanted = layout.filter((chunk) => chunk.offset < end && chunk.offset + chunk.size > offset);
    const cut = async (chunk: Chunk) => {
      const bytes = await this.#message(manager, subject, { seq: chunk.sequence });
      return bytes.subarray(Math.max(0, offset - chunk.offset), end - chunk.offset);
    };
    while (wanted.length > 0) {
      throwIfAborted(signal);
      yield* await this.#pace.time(Promise.all(wanted.splice(0, this.#pace.pieces).map(cut)));
    }
  }

  async #measure(manager: JetStreamManager, subject: string, size: number): Promise<Chunk[]> {
    const chunks: Chunk[] = [];
    let offset = 0;
    for (let done = false; !done; ) {
      const after = chunks.at(-1)?.sequence ?? 0;
      const batch = await scan(manager, {
        stream: this.#catalogue.stream,
        subject,
        after,
        headersOnly: true,
      });
      for (const { seq, headers } of batch.messages) {
        const chunk = { sequence: seq, offset, size: Number(headers?.get('Nats-Msg-Size')) };
        chunks.push(chunk);
        offset += chunk.size;
      }
      done = batch.done;
    }
    if (offset !== size) throw new ChunksGone();
    return chunks;
  }

  async #message(
    manager: JetStreamManager,
    subject: string,
    query: { seq: number } | { last_by_subj: string },
  ): Promise<Uint8Array> {
    const { stream, allowsDirect } = this.#catalogue;
    // A direct get is faster, but may reach a server that is behind; only the leader can say that a chunk is gone.
    const direct = allowsDirect ? await manager.direct.getMessage(stream, query) : null;
    const message = direct ?? (await manager.streams.getMessage(stream, query));
    if (message?.subject !== subject) throw new ChunksGone();
    return message.data;
  }
}

import { mapConcurrently } from '../../../base/async.js';
import { messageOf } from '../../../base/errors.js';
import type { LtxFile } from '../../../replica/files/ltx-file.js';
import type { Timeline } from '../../../replica/timeline.js';
import type { DiskCache } from './disk-cache.js';

const PIECE_BYTES = 2 * 2 ** 20;
/** Few, so that queries keep most of the bandwidth. */
const PIECES_AT_ONCE = 4;
/** Compaction moves a view to other files without any event, and a failure deserves another try. */
const LOOK_AGAIN_MS = 5000;

/** Copies the files of a timeline's view into the disk cache, in the background, and keeps that up. */
export class Hydrator {
  readonly #timeline: Timeline;
  readonly #cache: DiskCache;
  /** The offsets of each file's pieces that are on disk. */
  readonly #done = new WeakMap<LtxFile, Set<number>>();
  readonly #timer = setInterval(() => this.#wake(), LOOK_AGAIN_MS).unref();
  #running: Promise<void> | undefined;
  #isDue = false;
  #hasWarned = false;

  constructor(timeline: Timeline, cache: DiskCache) {
    this.#timeline = timeline;
    this.#cache = cache;
    timeline.replica.hydration.folder = cache.folder.path;
    timeline.on('change', () => this.#wake());
    this.#wake();
  }

  /** Call once the replica is closed, which cancels the reads. */
  async stop(): Promise<void> {
    clearInterval(this.#timer);
    await this.#running;
  }

  #wake(): void {
    this.#isDue = true;
    this.#running ??= this.#run().finally(() => {
      this.#running = undefined;
    });
  }

  async #run(): Promise<void> {
    const { closed, log } = this.#timeline.replica;
    while (this.#isDue && !closed.aborted) {
      this.#isDue = false;
      await this.#fill().catch((error: unknown) => {
        if (!closed.aborted) log.warn('hydration will try again', { error: messageOf(error) });
      });
    }
  }

  async #fill(): Promise<void> {
    const { replica, now } = this.#timeline;
    const pieces = now.view.layout.files
      .filter((file) => file.source === this.#cache)
      .flatMap((file) => this.#piecesOf(file));
    const total = pieces.reduce((sum, piece) => sum + piece.length, 0);
    let room = this.#cache.folder.capacity;
    if (total > room && !this.#hasWarned) {
      this.#hasWarned = true;
      replica.log.notice(`hydration needs ${total} bytes, so it will stop short; raise cacheDirSize`);
    }
    let filled = 0;
    const wanted = pieces.filter(({ done, offset, length }) => {
      room -= length;
      if (done.has(offset)) filled += length;
      return room >= 0 && !done.has(offset);
    });
    const report = () => {
      replica.hydration.percent = total === 0 ? 100 : Math.floor((1000 * filled) / total) / 10;
    };
    report();
    await mapConcurrently(
      wanted,
      PIECES_AT_ONCE,
      async ({ file, done, offset, length }) => {
        await this.#cache.fill(file.object, { offset, length, signal: replica.closed });
        done.add(offset);
        filled += length;
        report();
      },
      replica.closed,
    );
  }

  #piecesOf(file: LtxFile) {
    const done = this.#done.get(file) ?? new Set<number>();
    this.#done.set(file, done);
    const { size } = file.object;
    return Array.from({ length: Math.ceil(size / PIECE_BYTES) }, (_, index) => {
      const offset = index * PIECE_BYTES;
      return { file, done, offset, length: Math.min(PIECE_BYTES, size - offset) };
    });
  }
}

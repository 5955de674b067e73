import { mapConcurrently } from '../../../base/async.js';
import { messageOf } from '../../../base/errors.js';
import type { LtxFile } from '../../../replica/files/ltx-file.js';
import type { Timeline } from '../../../replica/timeline.js';
import type { DiskCache, Segment } from './disk-cache.js';

/** Few, so that queries keep most of the bandwidth. */
const SEGMENTS_AT_ONCE = 4;
/** Compaction moves a view to other files without any event, and a failure deserves another try. */
const LOOK_AGAIN_MS = 5000;
const LONGEST_REFILL_DELAY_MS = 3_600_000;

/** Copies the files of a timeline's view into the disk cache, in the background, and keeps that up. */
export class Hydrator {
  readonly #timeline: Timeline;
  readonly #cache: DiskCache;
  readonly #segments = new WeakMap<LtxFile, Segment[]>();
  readonly #fetched = new WeakSet<Segment>();
  /** Another process may keep evicting what we fetch, so each refill waits longer than the last. */
  #refill = { after: 0, delay: LOOK_AGAIN_MS };
  readonly #timer = setInterval(() => this.#wake(), LOOK_AGAIN_MS).unref();
  #running: Promise<void> | undefined;
  #isDue = false;
  #hasWarned = false;

  constructor(timeline: Timeline, cache: DiskCache) {
    this.#timeline = timeline;
    this.#cache = cache;
    const progress = () => this.#percent();
    timeline.replica.hydration = {
      folder: cache.folder.path,
      get percent() {
        return progress();
      },
    };
    timeline.on('change', () => this.#wake());
    this.#wake();
  }

  /** Call once the replica is closed, which cancels the reads. */
  async stop(): Promise<void> {
    clearInterval(this.#timer);
    await this.#running;
    this.#cache.folder.claim(this, 0);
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
    const { closed, log } = this.#timeline.replica;
    const { folder } = this.#cache;
    const segments = this.#neededSegments();
    const total = sizeOf(segments);
    let room = folder.claim(this, total);
    if (total > room && !this.#hasWarned) {
      this.#hasWarned = true;
      log.notice(`hydration needs ${total} bytes, so it will stop short; raise cacheDirSize`);
    }
    folder.forgetDeleted();
    const mayRefill = Date.now() >= this.#refill.after;
    const wanted = segments.filter((segment) => {
      room -= segment.length;
      return room >= 0 && !folder.whole.has(segment.path) && (mayRefill || !this.#fetched.has(segment));
    });
    if (wanted.some((segment) => this.#fetched.has(segment))) {
      const { delay } = this.#refill;
      this.#refill = { after: Date.now() + delay, delay: Math.min(2 * delay, LONGEST_REFILL_DELAY_MS) };
    }
    const fetch = async (segment: Segment) => {
      await this.#cache.fill(segment, closed);
      this.#fetched.add(segment);
    };
    await mapConcurrently(wanted, SEGMENTS_AT_ONCE, fetch, closed);
    this.#cache.isComplete = segments.every(({ path }) => folder.whole.has(path));
  }

  /** By what is on disk now, since a cache may be deleted at any time. */
  #percent(): number {
    const { folder } = this.#cache;
    folder.forgetDeleted();
    const segments = this.#neededSegments();
    const filled = sizeOf(segments.filter(({ path }) => folder.whole.has(path)));
    return segments.length === 0 ? 100 : Math.floor((1000 * filled) / sizeOf(segments)) / 10;
  }

  #neededSegments(): Segment[] {
    return this.#timeline.now.view.layout.files
      .filter((file) => file.source === this.#cache)
      .flatMap((file) => {
        const segments = this.#segments.get(file) ?? this.#cache.segmentsOf(file.object);
        this.#segments.set(file, segments);
        return segments;
      });
  }
}

function sizeOf(segments: readonly Segment[]): number {
  return segments.reduce((sum, { length }) => sum + length, 0);
}

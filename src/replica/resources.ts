import { numberOption } from '../base/options.js';
import type { SpillSpace } from '../base/temp-storage.js';
import { PollTimer } from './follow/pacer.js';
import type { ReplicaOptions } from './options.js';
import { FrameBuffer } from './pages/frame-buffer.js';
import { PageCache } from './pages/page-cache.js';

/** The memory, requests and timer that any number of replicas can share. */
export class Resources {
  readonly cache: PageCache;
  readonly frames: FrameBuffer;
  readonly polls = new PollTimer();
  /** Statements that are reading ahead in earnest, and so divide the frame buffer between them. */
  readonly scans = new Set<object>();

  constructor(options: Pick<ReplicaOptions, 'cacheSize'> = {}, spill?: SpillSpace) {
    this.frames = new FrameBuffer(spill);
    this.cache = new PageCache(numberOption('cacheSize', options.cacheSize, 10 * 2 ** 20));
  }
}

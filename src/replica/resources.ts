import { numberOption } from '../base/options.js';
import type { SpillSpace } from '../base/temp-storage.js';
import { PollTimer } from './follow/pacer.js';
import type { ReplicaOptions } from './options.js';
import { FrameBuffer } from './pages/frame-buffer.js';
import { PageCache } from './pages/page-cache.js';

export interface ResourceOptions extends Pick<ReplicaOptions, 'cacheSize'> {
  /** A state whose files add up to no more is read whole. For one visit to each of many, requests cost more than bytes. */
  readonly wholePlanBytes?: number;
}

/** The memory, requests and timer that any number of replicas can share. */
export class Resources {
  readonly cache: PageCache;
  readonly frames: FrameBuffer;
  readonly wholePlanBytes: number | undefined;
  readonly polls = new PollTimer();
  /** Statements that are reading ahead in earnest, and so divide the frame buffer between them. */
  readonly scans = new Set<object>();

  constructor(options: ResourceOptions = {}, spill?: SpillSpace) {
    this.wholePlanBytes = options.wholePlanBytes;
    this.frames = new FrameBuffer(spill);
    this.cache = new PageCache(numberOption('cacheSize', options.cacheSize, 10 * 2 ** 20));
  }
}

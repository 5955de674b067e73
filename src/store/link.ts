const KIB = 1024;
/** Until a request has shown otherwise, the store is taken to be across a modest home line. */
const FIRST_LATENCY_MS = 60;
const FIRST_BYTES_PER_MS = 4000;
/** A link that has carried more than this, and has never been full, is likely to be much faster. */
const FAST_BYTES_PER_MS = 6000;
/** The first replies of a store 20 ms away take up to this long, while the process is still starting. */
const NEAR_MS = 55;
/** How many requests for pages may run at once. */
export const MOST_REQUESTS = 128;
/** The processor time of one request, and of stopping a statement to wait for one. */
const REQUEST_MS = 0.8;
const WAIT_MS = 4;
/** However fast the link, bytes take memory and may be billed. */
const MOST_BYTES_PER_REQUEST = 64 * KIB;
const MOST_BYTES_PER_TRIP = 8192 * KIB;
/** A reply up to this size takes no time to speak of, so it shows the latency. A larger flow can show a full line. */
const SMALL_BYTES = 64 * KIB;
/** A request that the line has held up for this long outweighs all that was measured before. */
const SURE_MS = 400;
const REMEMBERED = 2 * MOST_REQUESTS;

/** One request, as it stands. Times are those of `performance.now()`. */
export interface Transfer {
  readonly began: number;
  /** What the link had delivered by then, and whether it had nothing else to do. */
  readonly deliveredBefore: number;
  readonly wasAlone: boolean;
  firstHeard?: number;
  lastHeard?: number;
  bytes: number;
}

/** What a request and a round trip cost, in the bytes that could be read in the same time. */
export interface Prices {
  /** One more request, among others that run side by side. */
  readonly bytesPerRequest: number;
  /** Waiting for a reply: the bandwidth-delay product. */
  readonly bytesPerTrip: number;
}

/** The way to one store, as measured from the requests that are made anyway. */
export class Link implements Prices {
  /** Milliseconds to a reply's first byte, on an idle line. */
  latency: number;
  /** Bytes a millisecond, over all requests together. */
  throughput: number;
  readonly #active = new Set<Transfer>();
  readonly #ended: Transfer[] = [];
  #delivered = 0;
  #slowedAt = 0;
  #hasBeenFull = false;

  constructor(latency = FIRST_LATENCY_MS, throughput = FIRST_BYTES_PER_MS) {
    this.latency = latency;
    this.throughput = throughput;
  }

  get bytesPerRequest(): number {
    const ms = Math.max(REQUEST_MS, this.latency / MOST_REQUESTS);
    // Small requests keep the processor too busy to show what a fast line can carry, so that may be much more.
    const hope = this.#hasBeenFull ? 1 : Math.max(1, this.throughput / FAST_BYTES_PER_MS);
    return Math.min(MOST_BYTES_PER_REQUEST, ms * this.throughput * hope);
  }

  /** Whether the store answers as soon as one nearby does, and the line has never been full. */
  get seemsNear(): boolean {
    return this.latency < NEAR_MS && !this.#hasBeenFull;
  }

  get bytesPerTrip(): number {
    return Math.min(MOST_BYTES_PER_TRIP, Math.max(SMALL_BYTES, (this.latency + WAIT_MS) * this.throughput));
  }

  begin(): Transfer {
    const wasAlone = this.#active.size === 0;
    const transfer = { began: performance.now(), deliveredBefore: this.#delivered, wasAlone, bytes: 0 };
    this.#active.add(transfer);
    return transfer;
  }

  heard(transfer: Transfer, bytes: number): void {
    transfer.lastHeard = performance.now();
    transfer.firstHeard ??= transfer.lastHeard;
    transfer.bytes += bytes;
    this.#delivered += bytes;
  }

  end(transfer: Transfer): void {
    this.#active.delete(transfer);
    const { began, firstHeard, lastHeard = began } = transfer;
    if (firstHeard === undefined) return;
    const wait = firstHeard - began;
    if (this.#ended.length === 0 || wait < this.latency) this.latency = wait;
    else if (transfer.wasAlone && transfer.bytes <= SMALL_BYTES)
      this.latency += Math.min(wait - this.latency, this.latency) / 8;
    // With so little on its way, a wait is more likely the store's than the line's.
    else if (this.#slowedAt > 0 && this.bytesPerTrip === SMALL_BYTES)
      this.latency += (wait - this.latency) / 4;
    if (this.#ended.push(transfer) > REMEMBERED) this.#ended.shift();
    this.#measureThroughput(transfer, lastHeard);
  }

  /**
   * When a request that began by `time` last brought something. While those come in, a silent request of the same
   * age may only be waiting for its turn on the line.
   */
  lastProgress(time: number): number {
    let last = 0;
    for (const { began, lastHeard = 0 } of [...this.#ended, ...this.#active])
      if (began <= time) last = Math.max(last, lastHeard);
    return last;
  }

  #measureThroughput({ began, deliveredBefore }: Transfer, now: number): void {
    const { latency } = this;
    // A request that took several round trips was held up by the line, which was then carrying all that it can.
    const flow = this.#delivered - deliveredBefore;
    const others = this.#ended.filter(({ lastHeard = 0 }) => lastHeard > began).length + this.#active.size;
    const took = now - began - others * REQUEST_MS;
    const excess = this.throughput - flow / (took - latency);
    const wasHeldUp = took > 1.5 * latency + WAIT_MS && flow >= SMALL_BYTES;
    this.#hasBeenFull ||= wasHeldUp && flow >= 2 * this.bytesPerTrip;
    if (wasHeldUp && took > 2 * latency && excess > 0 && began >= this.#slowedAt) {
      this.throughput -= excess * Math.min(1, took / SURE_MS);
      this.#slowedAt = now;
    }
    // Requests that began from some moment on brought nothing until a latency later, so the line is at least this
    // fast. The latency counts for less than was measured, since a busy event loop makes it seem longer.
    let [start, total] = [began, 0];
    for (let index = this.#ended.length - 1; index >= 0; index--) {
      const other = this.#ended[index] as Transfer;
      if (other.began < this.#slowedAt) continue;
      start = Math.min(start, other.began);
      total += other.bytes;
      this.throughput = Math.max(this.throughput, total / Math.max(now - start - 0.75 * latency, 0.5));
    }
  }
}

/** The link as `stats` give it. */
export interface LinkEstimate {
  /** Milliseconds to the first byte of a reply from the store. */
  readonly linkLatencyMs: number;
  /** What the store can send over all requests together, as far as has been seen. */
  readonly linkBytesPerSecond: number;
}

export function linkEstimate({ latency, throughput }: Link): LinkEstimate {
  return { linkLatencyMs: Math.round(10 * latency) / 10, linkBytesPerSecond: Math.round(throughput) * 1000 };
}

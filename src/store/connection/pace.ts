const QUICK_MS = 1000;

/**
 * How many pieces a read should ask for at once, on a connection that all reads share. More save round
 * trips, but on a slow link they would queue for so long that the read would be taken for a stall.
 */
export class Pace {
  pieces: number;
  readonly #most: number;

  constructor(most: number) {
    this.#most = most;
    this.pieces = Math.ceil(most / 8);
  }

  /** Waits for a batch, and learns from how long it took. */
  async time<T>(batch: Promise<T>): Promise<T> {
    const [asked, start] = [this.pieces, performance.now()];
    const result = await batch;
    const quick = performance.now() - start < QUICK_MS;
    this.pieces = quick ? Math.min(this.#most, asked * 2) : Math.ceil(asked / 2);
    return result;
  }
}

/** An answer that callers share while it is on its way, and for a short time after. A failure is not kept. */
export class Memo<T> {
  /** The newest answer, however old. */
  last: T | undefined;
  readonly #lastsMs: number;
  readonly #load: () => Promise<T>;
  #loading: Promise<T> | undefined;
  #expires: number;

  constructor(lastsMs: number, load: () => Promise<T>, first?: T) {
    this.last = first;
    this.#lastsMs = lastsMs;
    this.#load = load;
    this.#expires = Date.now() + lastsMs;
  }

  async get(): Promise<T> {
    if (this.last !== undefined && Date.now() < this.#expires) return this.last;
    this.#loading ??= this.#refresh().finally(() => {
      this.#loading = undefined;
    });
    return this.#loading;
  }

  expire(): void {
    this.#expires = 0;
  }

  async #refresh(): Promise<T> {
    this.last = await this.#load();
    this.#expires = Date.now() + this.#lastsMs;
    return this.last;
  }
}

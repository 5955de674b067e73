/** Gives a stream's next chunk, or undefined at its end. The chunk before may then be overwritten. */
export type Pull = () => Promise<Uint8Array | undefined>;

/** Takes pieces of chosen lengths from a stream of chunks. */
export class ByteReader {
  /** Bytes taken so far. */
  position = 0;
  readonly #pull: Pull;
  #chunk: Uint8Array = new Uint8Array(0);

  constructor(pull: Pull) {
    this.#pull = pull;
  }

  /** Fills `target`, unless the stream ends first, and gives the number of bytes. */
  async fill(target: Uint8Array): Promise<number> {
    let filled = 0;
    while (filled < target.length && (this.#chunk.length > 0 || (await this.#advance()))) {
      const piece = this.#chunk.subarray(0, target.length - filled);
      target.set(piece, filled);
      filled += piece.length;
      this.#chunk = this.#chunk.subarray(piece.length);
    }
    this.position += filled;
    return filled;
  }

  async #advance(): Promise<boolean> {
    const chunk = await this.#pull();
    if (chunk) this.#chunk = chunk;
    return chunk !== undefined;
  }
}

/** `pull`, after `first` has been taken from it. */
export function unread(first: Uint8Array | undefined, pull: Pull): Pull {
  let held = first;
  return async () => {
    const chunk = held ?? (await pull());
    held = undefined;
    return chunk;
  };
}

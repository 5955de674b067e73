// The format of a write-ahead log: a header, and then frames that each have a header and a page.

export const WAL_HEADER_BYTES = 32;
export const FRAME_HEADER_BYTES = 24;
/** Its lowest bit says whether checksums read big-endian words. */
const MAGIC = 0x377f0682;
const VERSION = 3007000;

/** How far a log has been read. Its checksum runs on from the header through every frame. */
export class WalCursor {
  private constructor(
    readonly pageSize: number,
    /** A log that starts again gets new ones. */
    readonly salts: bigint,
    readonly isLittleEndian: boolean,
    private a = 0,
    private b = 0,
  ) {}

  /** A cursor before the first frame, or what is wrong with the header. */
  static after(header: DataView): WalCursor | string {
    if ((header.getUint32(0) & ~1) !== MAGIC || header.getUint32(4) !== VERSION)
      return 'it does not start with a WAL header';
    const cursor = new WalCursor(header.getUint32(8), header.getBigUint64(16), header.getUint32(0) === MAGIC);
    cursor.#add(header, 0, 24);
    return cursor.#isAt(header, 24) ? cursor : 'its WAL header fails its checksum';
  }

  /** Fills in the header of a new log, and gives a cursor with which to `seal` its frames. */
  static begin(header: DataView, pageSize: number, salts: bigint): WalCursor {
    for (const [index, word] of [MAGIC, VERSION, pageSize].entries()) header.setUint32(4 * index, word);
    header.setBigUint64(16, salts);
    const cursor = new WalCursor(pageSize, salts, true);
    cursor.#add(header, 0, 24);
    cursor.#putAt(header, 24);
    return cursor;
  }

  /** Gives the next frame its salts and its checksum. */
  seal(frame: DataView): void {
    frame.setBigUint64(8, this.salts);
    this.pass(frame, 0);
    this.#putAt(frame, 16);
  }

  /** Moves past the frame at `at`. Says what is wrong with it, if anything is, and is then of no more use. */
  pass(view: DataView, at: number): string | undefined {
    if (view.getBigUint64(at + 8) !== this.salts) return 'has the salt of another WAL file';
    this.#add(view, at, at + 8);
    this.#add(view, at + FRAME_HEADER_BYTES, at + FRAME_HEADER_BYTES + this.pageSize);
    if (!this.#isAt(view, at + 16)) return 'fails its checksum';
    return view.getUint32(at) === 0 ? 'has no page number' : undefined;
  }

  copy(): WalCursor {
    return new WalCursor(this.pageSize, this.salts, this.isLittleEndian, this.a, this.b);
  }

  #add(view: DataView, start: number, end: number): void {
    let { a, b, isLittleEndian } = this;
    for (let at = start; at < end; at += 8) {
      a = (a + view.getInt32(at, isLittleEndian) + b) | 0;
      b = (b + view.getInt32(at + 4, isLittleEndian) + a) | 0;
    }
    this.a = a;
    this.b = b;
  }

  #putAt(view: DataView, at: number): void {
    view.setInt32(at, this.a);
    view.setInt32(at + 4, this.b);
  }

  #isAt(view: DataView, at: number): boolean {
    return view.getInt32(at) === this.a && view.getInt32(at + 4) === this.b;
  }
}

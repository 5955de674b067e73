import { ignore, onAbort } from '../../base/async.js';
import { throwIfAborted } from '../../base/errors.js';
import type { ReliableStore } from '../../store/reliable-store.js';
import type { StoreObject } from '../../store/store.js';
import { isEncrypted, type Keyring } from './age.js';
import { blame, type GenerationFile } from './generations.js';
import { ByteReader, Lz4Decoder, type Pull } from './lz4-stream.js';

const PART_SIZE = 4 << 20;
const BYTES_AHEAD = 32 << 20;
const REQUESTS_AHEAD = 32;

/** All that it takes to read a replica's files. */
export interface Access {
  readonly store: ReliableStore;
  readonly keyring: Keyring;
  readonly signal?: AbortSignal;
  /** Called with the size of each piece of a file as it is used. */
  readonly onBytes?: (count: number) => void;
}

/** What a list of files hold, downloaded, decrypted and decompressed. They are read in the list's order. */
export class Contents {
  readonly #access: Access;
  readonly #downloads: Downloads;
  readonly #decoder: Lz4Decoder;

  private constructor(access: Access, files: readonly GenerationFile[], decoder: Lz4Decoder) {
    this.#access = access;
    this.#downloads = new Downloads(access.store, files, access.signal);
    this.#decoder = decoder;
  }

  static async use<T>(
    access: Access,
    files: readonly GenerationFile[],
    work: (contents: Contents) => Promise<T>,
  ): Promise<T> {
    const contents = new Contents(access, files, await Lz4Decoder.create());
    try {
      return await work(contents);
    } finally {
      contents.#downloads.close();
    }
  }

  /** Hands `file` to `work`. Its checksum is checked when `work` reads past its end. */
  async read<T>(file: GenerationFile, work: (reader: ByteReader) => Promise<T>): Promise<T> {
    try {
      const blocks = this.#decoder.decode(new ByteReader(await this.#decrypted(file)));
      const pull = async () => {
        throwIfAborted(this.#access.signal);
        return (await blocks.next()).value;
      };
      return await work(new ByteReader(pull));
    } catch (error) {
      throw blame(file, error);
    } finally {
      this.#downloads.abandon(file);
    }
  }

  async #decrypted(file: GenerationFile): Promise<Pull> {
    const download = async () => {
      const part = await this.#downloads.next(file);
      if (part) this.#access.onBytes?.(part.length);
      return part;
    };
    const first = await download();
    const unread = first ? [first] : [];
    const pull = async () => unread.pop() ?? download();
    return first && isEncrypted(first) ? this.#access.keyring.decrypt(file.key, pull) : pull;
  }
}

interface Part {
  readonly file: StoreObject;
  readonly offset: number;
  readonly length: number;
}

function* partsOf(files: readonly StoreObject[]): Generator<Part, undefined> {
  for (const file of files) {
    for (let offset = 0; offset < file.size; offset += PART_SIZE) {
      yield { file, offset, length: Math.min(PART_SIZE, file.size - offset) };
    }
  }
}

/** Fetches a list of files in parallel, a bounded way ahead of a reader who takes them in order. */
class Downloads {
  readonly #store: ReliableStore;
  readonly #parts: Generator<Part, undefined>;
  readonly #started: (Part & { bytes: Promise<Uint8Array> })[] = [];
  readonly #abandoned = new Set<StoreObject>();
  readonly #stopping = new AbortController();
  readonly #unlisten: (() => void) | undefined;
  #bytesAhead = 0;
  #bytesTaken = 0;

  constructor(store: ReliableStore, files: readonly StoreObject[], signal?: AbortSignal) {
    this.#store = store;
    this.#parts = partsOf(files);
    this.#unlisten = signal && onAbort(signal, () => this.#stopping.abort(signal.reason));
  }

  /** The next part of `file`, which is the first that has been neither read to its end nor abandoned. */
  async next(file: StoreObject): Promise<Uint8Array | undefined> {
    throwIfAborted(this.#stopping.signal);
    this.#fill();
    return this.#started[0]?.file === file ? this.#take() : undefined;
  }

  abandon(file: StoreObject): void {
    this.#abandoned.add(file);
    while (this.#started[0]?.file === file) void this.#take();
  }

  close(): void {
    this.#unlisten?.();
    this.#stopping.abort();
  }

  #take(): Promise<Uint8Array> | undefined {
    const part = this.#started.shift();
    this.#bytesAhead -= part?.length ?? 0;
    this.#bytesTaken += part?.length ?? 0;
    return part?.bytes;
  }

  #fill(): void {
    // The window opens gradually, as a reader may want no more than a file's first bytes.
    const window = Math.min(BYTES_AHEAD, PART_SIZE + this.#bytesTaken);
    while (this.#started.length < REQUESTS_AHEAD && this.#bytesAhead < window) {
      const part = this.#parts.next().value;
      if (!part) return;
      const { file, offset, length } = part;
      if (this.#abandoned.has(file)) continue;
      const bytes = this.#store.read(file, { offset, length, signal: this.#stopping.signal });
      bytes.catch(ignore);
      this.#started.push({ ...part, bytes });
      this.#bytesAhead += length;
    }
  }
}

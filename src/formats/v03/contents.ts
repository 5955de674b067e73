import { throwIfAborted } from '../../base/errors.js';
import type { ReliableStore } from '../../store/reliable-store.js';
import { isEncrypted, type Keyring } from './age.js';
import { ByteReader, type Pull, unread } from './byte-reader.js';
import type { LegacyFile } from './catalogue.js';
import { Downloads } from './downloads.js';
import { blame } from './fault.js';
import { Lz4Decoder } from './lz4-stream.js';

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

  private constructor(access: Access, files: readonly LegacyFile[], decoder: Lz4Decoder) {
    this.#access = access;
    this.#downloads = new Downloads(access.store, files, access.signal);
    this.#decoder = decoder;
  }

  static async use<T>(
    access: Access,
    files: readonly LegacyFile[],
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
  async read<T>(file: LegacyFile, work: (reader: ByteReader) => Promise<T>): Promise<T> {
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

  async #decrypted(file: LegacyFile): Promise<Pull> {
    const download = async () => {
      const part = await this.#downloads.next(file);
      if (part) this.#access.onBytes?.(part.length);
      return part;
    };
    const first = await download();
    const pull = unread(first, download);
    return first && isEncrypted(first) ? this.#access.keyring.decrypt(file.key, pull) : pull;
  }
}

import type { Decrypter } from 'age-encryption';
import { invalid, LitetapError, messageOf } from '../../base/errors.js';
import { environment } from '../../base/log.js';
import { corrupt } from '../ltx/errors.js';
import type { Pull } from './lz4-stream.js';

const MAGIC = Buffer.from('age-encryption.org/v1\n');
/** What is decrypted in one go. The library would otherwise hold all of a download's plaintext at once. */
const SLICE_SIZE = 256 << 10;
const HOW = 'with --age-identity FILE, LITETAP_AGE_IDENTITY or the ageIdentities option';

export function isEncrypted(head: Uint8Array): boolean {
  return MAGIC.equals(head.subarray(0, MAGIC.length));
}

/** No identity opens a file. */
export class Locked extends LitetapError {
  constructor(message: string) {
    super('STORE_DENIED', message);
  }
}

/** The user's age identities. No error made here holds one, or has a cause that might. */
export class Keyring {
  readonly #keys: readonly string[];
  #decrypter: Promise<Decrypter> | undefined;

  /** Each of `identities` is a key, or the text of a file of them. */
  constructor(identities: readonly string[] = [environment('LITETAP_AGE_IDENTITY') ?? '']) {
    if (!Array.isArray(identities) || identities.some((each) => typeof each !== 'string')) {
      throw invalid('ageIdentities must be an array of strings');
    }
    this.#keys = identities
      .flatMap((text: string) => text.split('\n'))
      .map((line) => line.trim())
      .filter((line) => line && !line.startsWith('#'));
  }

  get isEmpty(): boolean {
    return this.#keys.length === 0;
  }

  /** The plaintext of the file called `name`. */
  async decrypt(name: string, ciphertext: Pull): Promise<Pull> {
    if (this.isEmpty) {
      throw new Locked(`${name} is encrypted with age; give its identity ${HOW}`);
    }
    this.#decrypter ??= this.#createDecrypter();
    const decrypter = await this.#decrypter;
    const fail = (error: unknown): never => {
      if (error instanceof LitetapError) throw error;
      if (!messageOf(error).startsWith('no identity matched')) {
        throw corrupt('it fails the checks of its age encryption; it is damaged or cut short');
      }
      const message = `${name} is encrypted with age, but to none of the identities given; check them against age.recipients in Litestream's config`;
      throw new Locked(message);
    };
    const plaintext = (await decrypter.decrypt(streamOf(ciphertext)).catch(fail)).getReader();
    return async () => (await plaintext.read().catch(fail)).value;
  }

  async #createDecrypter(): Promise<Decrypter> {
    const decrypter = new (await import('age-encryption')).Decrypter();
    for (const [index, key] of this.#keys.entries()) {
      try {
        decrypter.addIdentity(key);
      } catch {
        const message = `age identity ${index + 1} is not valid: it must be a whole key that starts with AGE-SECRET-KEY-1, as age-keygen writes it`;
        throw invalid(message);
      }
    }
    return decrypter;
  }
}

function streamOf(pull: Pull): ReadableStream<Uint8Array> {
  return new ReadableStream(
    {
      async pull(controller) {
        const chunk = await pull();
        if (!chunk) return controller.close();
        for (let at = 0; at < chunk.length; at += SLICE_SIZE) {
          controller.enqueue(chunk.subarray(at, at + SLICE_SIZE));
        }
      },
    },
    { highWaterMark: 0 },
  );
}

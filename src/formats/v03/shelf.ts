import { ignore } from '../../base/async.js';
import { Serial } from '../../base/serial.js';
import { totalSize } from './catalogue.js';
import type { Image } from './replay.js';

/** Enough for the latest point and the two sides of a comparison, whatever their size. */
const ALWAYS_OPEN = 3;
const MOST_OPEN = 32;
const MOST_BYTES = 2 ** 30;

/** The rebuilt points that are open. Those used longest ago are closed, which frees their disk space. */
export class Shelf {
  /** In order of use. */
  readonly #images = new Map<string, Image>();
  /** One is made at a time, which bounds memory and makes nothing twice. */
  readonly #serial = new Serial();

  /** `work` must start what it does with the file before it first waits: closing then waits for it. */
  async use<T>(id: string, make: () => Promise<Image>, work: (image: Image) => T | Promise<T>): Promise<T> {
    for (;;) {
      const image = this.#touch(id);
      if (image) return work(image);
      await this.#serial.run(id, async () => {
        if (!this.#images.has(id)) this.#images.set(id, await make());
        await this.#trim();
      });
    }
  }

  close(): Promise<void> {
    return this.#serial.run('close', async () => {
      for (const id of [...this.#images.keys()]) await this.#drop(id);
    });
  }

  #touch(id: string): Image | undefined {
    const image = this.#images.get(id);
    if (image && this.#images.delete(id)) this.#images.set(id, image);
    return image;
  }

  async #trim(): Promise<void> {
    const images = this.#images;
    for (const id of images.keys()) {
      const fits = images.size <= MOST_OPEN && totalSize([...images.values()]) <= MOST_BYTES;
      if (fits || images.size <= ALWAYS_OPEN) return;
      await this.#drop(id);
    }
  }

  async #drop(id: string): Promise<void> {
    const image = this.#images.get(id);
    this.#images.delete(id);
    await image?.file.close().catch(ignore);
  }
}

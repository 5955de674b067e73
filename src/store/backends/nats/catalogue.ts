import type { JetStreamManager } from '@nats-io/jetstream';
import { ignore } from '../../../base/async.js';
import type { StoreObject } from '../../store.js';
import { scan } from './scan.js';

interface ObjectRecord {
  readonly name: string;
  /** Names the subject of the object's chunks, and is new with each upload. */
  readonly nuid: string;
  readonly size?: number;
  readonly deleted?: boolean;
}

/**
 * The objects in a bucket, kept up to date from its records. NATS cannot list by prefix, and keeps a record
 * of every object ever deleted, so the client's own listing would read more at each poll than at the last.
 */
export class Catalogue {
  readonly stream: string;
  /** Whether any server that holds the stream may be asked for a message. */
  allowsDirect = false;
  readonly #bucket: string;
  readonly #entries = new Map<string, { object: StoreObject; sequence: number }>();
  #created?: string;
  #sequence = 0;
  #turn: Promise<unknown> = Promise.resolve();

  constructor(bucket: string) {
    this.#bucket = bucket;
    this.stream = `OBJ_${bucket}`;
  }

  objects(prefix: string): StoreObject[] {
    return [...this.#entries.values()]
      .map(({ object }) => object)
      .filter(({ key }) => key.startsWith(prefix));
  }

  has(key: string): boolean {
    return this.#entries.has(key);
  }

  /** Reads one batch of new records, and says whether that was all of them. */
  advance(manager: JetStreamManager): Promise<boolean> {
    const step = this.#turn.then(() => this.#advance(manager));
    this.#turn = step.catch(ignore);
    return step;
  }

  async #advance(manager: JetStreamManager): Promise<boolean> {
    const { created, config, state } = await manager.streams.info(this.stream);
    this.allowsDirect = config.allow_direct;
    if (created !== this.#created || state.last_seq < this.#sequence) {
      this.#entries.clear();
      this.#created = created;
      this.#sequence = 0;
    }
    // Purging and ageing remove records without leaving any.
    for (const [key, { sequence }] of this.#entries)
      if (sequence < state.first_seq) this.#entries.delete(key);
    if (state.last_seq === this.#sequence) return true;

    const subject = `$O.${this.#bucket}.M.>`;
    const { messages, done } = await scan(manager, { stream: this.stream, subject, after: this.#sequence });
    for (const message of messages) {
      const { name, nuid, size = 0, deleted } = message.json<ObjectRecord>();
      const object = { key: name, size, version: nuid, modified: message.time.getTime() };
      if (deleted) this.#entries.delete(name);
      else this.#entries.set(name, { object, sequence: message.seq });
      this.#sequence = message.seq;
    }
    if (done) this.#sequence = Math.max(this.#sequence, state.last_seq);
    return done;
  }
}

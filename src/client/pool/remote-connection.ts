import { LitetapError, messageOf } from '../../base/errors.js';
import type { Opening, SetupStep } from '../../engine/protocol.js';
import { toSqlValue } from '../../sqlite/values.js';
import type { OpenOptions, Parameter, SqlValue } from '../api.js';
import type { Thread } from './thread.js';

const MOST_IDLE_PER_THREAD = 32;
/** SQLite keeps pages of its own for each connection. A thread's first two get a full cache, and others this. */
const SMALL_CACHE_BYTES = 2 ** 20;

let lastId = 0;

/** A SQLite connection in a worker, seen from outside. */
export class RemoteConnection {
  readonly id = ++lastId;
  isOpen = false;
  isDirty = false;
  inTransaction = false;
  readonly #callbacks = new Map<
    number,
    { name: string; body: (...args: never[]) => Parameter | undefined }
  >();

  constructor(
    readonly thread: Thread,
    /** The replica that it reads. */
    readonly owner: object,
    readonly cacheBytes: number,
  ) {}

  /** Runs a set-up function here, noting its calls for the worker to repeat. */
  async describeOpening(setup: OpenOptions['setup']): Promise<Opening> {
    const { cacheBytes } = this;
    if (setup instanceof URL) return { cacheBytes, setup: setup.href };
    const steps: SetupStep[] = [];
    try {
      await setup?.({
        exec: (sql) => void steps.push({ kind: 'exec', sql }),
        function: (name, body, options = {}) => {
          this.#callbacks.set(steps.length, { name, body });
          steps.push({ kind: 'function', name, length: body.length, options });
        },
        collation: (name, body) => {
          this.#callbacks.set(steps.length, { name, body });
          steps.push({ kind: 'collation', name });
        },
      });
    } catch (cause) {
      throw new LitetapError('INVALID_ARGUMENT', `the setup hook failed: ${messageOf(cause)}`, { cause });
    }
    return { cacheBytes, setup: steps };
  }

  callBack(step: number, args: SqlValue[]): SqlValue {
    const callback = this.#callbacks.get(step);
    return toSqlValue(callback?.body(...(args as never[])) ?? null, `the result of ${callback?.name}()`);
  }
}

interface ThreadConnections {
  /** By owner, the least recently used first. */
  readonly idle: Map<object, RemoteConnection>;
  fullCaches: number;
}

/** Keeps each thread's idle connections, with their prepared statements and pages, for the next query. */
export class IdleConnections {
  readonly #shelves = new WeakMap<Thread, ThreadConnections>();
  readonly #byOwner = new WeakMap<object, Set<RemoteConnection>>();
  readonly #cacheBytes: number;

  constructor(cacheBytes: number) {
    this.#cacheBytes = Math.max(cacheBytes, SMALL_CACHE_BYTES + 1);
  }

  take(thread: Thread, owner: object): RemoteConnection {
    const shelf = this.#shelf(thread);
    const idle = shelf.idle.get(owner);
    if (idle) {
      shelf.idle.delete(owner);
      return idle;
    }
    const isFull = shelf.fullCaches < 2;
    if (isFull) shelf.fullCaches++;
    const link = new RemoteConnection(thread, owner, isFull ? this.#cacheBytes : SMALL_CACHE_BYTES);
    const owned = [...(this.#byOwner.get(owner) ?? [])].filter((other) => !other.thread.death);
    this.#byOwner.set(owner, new Set([...owned, link]));
    return link;
  }

  /** One that is not as good as new is closed. */
  giveBack(link: RemoteConnection): void {
    const { idle } = this.#shelf(link.thread);
    const isWanted = this.#byOwner.get(link.owner)?.has(link);
    const other = idle.get(link.owner);
    if (!isWanted || link.isDirty || link.inTransaction || (other && other.cacheBytes >= link.cacheBytes)) {
      this.#close(link);
      return;
    }
    if (other) this.#close(other);
    idle.set(link.owner, link);
    if (idle.size > MOST_IDLE_PER_THREAD) this.#close(idle.values().next().value as RemoteConnection);
  }

  /** Closes an owner's idle connections now, and the others as they come back. */
  forget(owner: object): void {
    for (const link of this.#byOwner.get(owner) ?? []) {
      if (this.#shelf(link.thread).idle.get(owner) === link) this.#close(link);
    }
    this.#byOwner.delete(owner);
  }

  #close(link: RemoteConnection): void {
    const shelf = this.#shelf(link.thread);
    if (shelf.idle.get(link.owner) === link) shelf.idle.delete(link.owner);
    if (link.cacheBytes === this.#cacheBytes) shelf.fullCaches--;
    this.#byOwner.get(link.owner)?.delete(link);
    link.thread.notify({ type: 'close', connection: link.id });
  }

  #shelf(thread: Thread): ThreadConnections {
    const shelf = this.#shelves.get(thread) ?? { idle: new Map(), fullCaches: 0 };
    this.#shelves.set(thread, shelf);
    return shelf;
  }
}

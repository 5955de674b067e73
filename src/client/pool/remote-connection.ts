import type { Opening } from '../../engine/protocol.js';
import { callStep, outlineOf, recordSetup, type SetupStep } from '../../sql/setup.js';
import type { OpenOptions, SqlValue } from '../api.js';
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
  #steps: SetupStep[] = [];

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
    this.#steps = await recordSetup(setup);
    return { cacheBytes, setup: outlineOf(this.#steps) };
  }

  callBack(step: number, args: SqlValue[]): SqlValue {
    return callStep(this.#steps, step, args);
  }
}

interface ThreadConnections {
  /** By owner, the least recently used first. */
  readonly idle: Map<object, RemoteConnection>;
  fullCaches: number;
}

/** Keeps each thread's idle connections, with their prepared statements and pages, for the next query. */
export class IdleConnections {
  readonly #byThread = new WeakMap<Thread, ThreadConnections>();
  readonly #byOwner = new WeakMap<object, Set<RemoteConnection>>();
  readonly #cacheBytes: number;

  constructor(cacheBytes: number) {
    this.#cacheBytes = Math.max(cacheBytes, SMALL_CACHE_BYTES + 1);
  }

  take(thread: Thread, owner: object): RemoteConnection {
    const held = this.#on(thread);
    const idle = held.idle.get(owner);
    if (idle) {
      held.idle.delete(owner);
      return idle;
    }
    const isFull = held.fullCaches < 2;
    if (isFull) held.fullCaches++;
    const connection = new RemoteConnection(thread, owner, isFull ? this.#cacheBytes : SMALL_CACHE_BYTES);
    const owned = [...(this.#byOwner.get(owner) ?? [])].filter((other) => !other.thread.death);
    this.#byOwner.set(owner, new Set([...owned, connection]));
    return connection;
  }

  /** One that is not as good as new is closed. */
  giveBack(connection: RemoteConnection): void {
    const { idle } = this.#on(connection.thread);
    const isWanted = this.#byOwner.get(connection.owner)?.has(connection);
    const other = idle.get(connection.owner);
    if (
      !isWanted ||
      connection.isDirty ||
      connection.inTransaction ||
      (other && other.cacheBytes >= connection.cacheBytes)
    ) {
      this.#close(connection);
      return;
    }
    if (other) this.#close(other);
    idle.set(connection.owner, connection);
    if (idle.size > MOST_IDLE_PER_THREAD) this.#close(idle.values().next().value as RemoteConnection);
  }

  /** Closes an owner's idle connections now, and the others as they come back. */
  forget(owner: object): void {
    for (const connection of this.#byOwner.get(owner) ?? []) {
      if (this.#on(connection.thread).idle.get(owner) === connection) this.#close(connection);
    }
    this.#byOwner.delete(owner);
  }

  #close(connection: RemoteConnection): void {
    const held = this.#on(connection.thread);
    if (held.idle.get(connection.owner) === connection) held.idle.delete(connection.owner);
    if (connection.cacheBytes === this.#cacheBytes) held.fullCaches--;
    this.#byOwner.get(connection.owner)?.delete(connection);
    connection.thread.notify({ type: 'close', connection: connection.id });
  }

  #on(thread: Thread): ThreadConnections {
    const held = this.#byThread.get(thread) ?? { idle: new Map(), fullCaches: 0 };
    this.#byThread.set(thread, held);
    return held;
  }
}

import { availableParallelism } from 'node:os';
import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';

const SPIN_MS = 0.5;
/** After this long the event loop gets its turn, however quickly messages come. */
const LONGEST_STREAK_MS = 2;
const MOST_SKIPS = 128;
const CAN_SPIN = availableParallelism() > 1;

/**
 * One end of a channel that watches briefly for the answer to what it sent. Waking a sleeping thread takes longer
 * than a warm query does. It watches less and less often while that does not pay.
 */
export class EagerPort<Sent, Received> {
  readonly #port: MessagePort;
  /** How many messages each end has sent. */
  readonly #counts: Int32Array;
  readonly #side: 0 | 1;
  readonly #deliver: (message: Received) => void;
  /** Messages that wait for the event loop to have had its turn. */
  readonly #backlog: Received[] = [];
  #received = 0;
  /** When the first message since the event loop's last turn came. */
  #streakStart: number | undefined;
  #skips = 0;
  #penalty = 0;

  constructor(
    port: MessagePort,
    counts: SharedArrayBuffer,
    side: 0 | 1,
    deliver: (message: Received) => void,
  ) {
    this.#port = port;
    this.#counts = new Int32Array(counts);
    this.#side = side;
    this.#deliver = deliver;
    port.on('message', (message: Received) => this.#arrive(message));
  }

  post(message: Sent, expectsAnswer: boolean): void {
    this.#port.postMessage(message);
    Atomics.add(this.#counts, this.#side, 1);
    if (expectsAnswer && CAN_SPIN && this.#skips-- <= 0) void Promise.resolve().then(this.#watch);
  }

  /** Node hands over up to a thousand messages in a row, and a scan's next is always there before the last is done. */
  #arrive(message: Received): void {
    if (this.#streakStart === undefined) {
      this.#streakStart = performance.now();
      setImmediate(this.#endStreak);
    } else if (this.#isOverdue(performance.now())) {
      this.#backlog.push(message);
      return;
    }
    this.#take(message);
  }

  readonly #endStreak = (): void => {
    this.#streakStart = undefined;
    for (const message of this.#backlog.splice(0)) this.#arrive(message);
  };

  #isOverdue(now: number): boolean {
    return this.#streakStart === undefined || now - this.#streakStart > LONGEST_STREAK_MS;
  }

  readonly #watch = (): void => {
    const start = performance.now();
    if (this.#isOverdue(start)) return;
    const hasCome = () => ((Atomics.load(this.#counts, 1 - this.#side) - this.#received) | 0) > 0;
    while (!hasCome() && performance.now() - start < SPIN_MS);
    const found = hasCome() ? receiveMessageOnPort(this.#port) : undefined;
    this.#penalty = found ? 0 : Math.min(MOST_SKIPS, 2 * this.#penalty + 1);
    this.#skips = this.#penalty >> 2;
    if (found) this.#take(found.message);
  };

  #take(message: Received): void {
    this.#received = (this.#received + 1) | 0;
    this.#deliver(message);
  }
}

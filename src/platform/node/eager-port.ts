import { availableParallelism } from 'node:os';
import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';

const SPIN_MS = 0.5;
/** After this long the event loop gets its turn, however quickly messages come: the caller's, and a worker's. */
const LONGEST_STREAK_MS = [2, 20] as const;
const MOST_SKIPS = 128;
const CAN_SPIN = availableParallelism() > 1;

// Each end has three words, and a mailbox for messages to it.
const [SENT, STATE, LENGTH, WORDS] = [0, 1, 2, 3];
/** Values of `STATE`. While an end watches, that is how many messages it has had from the port, which is never negative. */
const [AWAY, FULL] = [-1, -2];
const COUNT_MASK = 2 ** 31 - 1;
const MAILBOX_BYTES = 32 * 1024;
const MOST_MAILED_ITEMS = 256;
const WORD_BYTES = 2 * WORDS * 4;

/** The memory that the two ends of one channel share. */
export function createChannelMemory(): SharedArrayBuffer {
  const memory = new SharedArrayBuffer(WORD_BYTES + 2 * MAILBOX_BYTES);
  const words = new Int32Array(memory);
  words[STATE] = words[WORDS + STATE] = AWAY;
  return memory;
}

/** Whether it is small, and JSON gives it back as it is. */
function fitsJson(value: unknown): boolean {
  if (typeof value === 'number') return Number.isFinite(value) && !Object.is(value, -0);
  if (typeof value === 'string') return value.length < MAILBOX_BYTES / 4;
  if (typeof value === 'boolean' || value === null) return true;
  if (Array.isArray(value)) return value.length <= MOST_MAILED_ITEMS && value.every(fitsJson);
  if (typeof value !== 'object' || Object.getPrototypeOf(value) !== Object.prototype) return false;
  for (const key in value) if (!fitsJson(value[key as keyof object])) return false;
  return true;
}

/**
 * One end of a channel that watches briefly for the answer to what it sent. Waking a sleeping thread takes longer
 * than a warm query does. It watches less and less often while that does not pay. A small message to an end that is
 * watching goes through shared memory, which spares a system call.
 */
export class EagerPort<Sent, Received> {
  readonly #port: MessagePort;
  readonly #words: Int32Array;
  /** Where each end's words start. */
  readonly #ours: number;
  readonly #theirs: number;
  readonly #longestStreak: number;
  readonly #inbox: Buffer;
  readonly #outbox: Buffer;
  readonly #deliver: (message: Received) => void;
  /** Messages that wait for the event loop to have had its turn. */
  readonly #backlog: Received[] = [];
  /** Messages through the port. */
  #sent = 0;
  #received = 0;
  /** When the first message since the event loop's last turn came. */
  #streakStart: number | undefined;
  #skips = 0;
  #penalty = 0;

  constructor(
    port: MessagePort,
    memory: SharedArrayBuffer,
    side: 0 | 1,
    deliver: (message: Received) => void,
  ) {
    this.#port = port;
    this.#words = new Int32Array(memory, 0, 2 * WORDS);
    [this.#ours, this.#theirs] = [side * WORDS, (1 - side) * WORDS];
    const mailbox = (end: number) => Buffer.from(memory, WORD_BYTES + end * MAILBOX_BYTES, MAILBOX_BYTES);
    [this.#inbox, this.#outbox] = [mailbox(side), mailbox(1 - side)];
    this.#longestStreak = LONGEST_STREAK_MS[side];
    this.#deliver = deliver;
    port.on('message', (message: Received) => this.#arrive(message));
  }

  post(message: Sent, expectsAnswer: boolean): void {
    if (!this.#mail(message)) {
      this.#port.postMessage(message);
      this.#sent = (this.#sent + 1) & COUNT_MASK;
      Atomics.store(this.#words, this.#ours + SENT, this.#sent);
    }
    if (expectsAnswer && CAN_SPIN && this.#skips-- <= 0) void Promise.resolve().then(this.#watch);
  }

  /** Only to an end that watches and has had all that went through the port, so that messages stay in order. */
  #mail(message: Sent): boolean {
    const state = this.#theirs + STATE;
    if (Atomics.load(this.#words, state) !== this.#sent || !fitsJson(message)) return false;
    const text = JSON.stringify(message);
    if (3 * text.length > MAILBOX_BYTES) return false;
    this.#words[this.#theirs + LENGTH] = this.#outbox.write(text);
    return Atomics.compareExchange(this.#words, state, this.#sent, FULL) === this.#sent;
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
    return this.#streakStart === undefined || now - this.#streakStart > this.#longestStreak;
  }

  readonly #watch = (): void => {
    const start = performance.now();
    if (this.#isOverdue(start)) return;
    const words = this.#words;
    const state = this.#ours + STATE;
    const isInPort = () => Atomics.load(words, this.#theirs + SENT) !== this.#received;
    Atomics.store(words, state, this.#received);
    for (let spins = 1; Atomics.load(words, state) !== FULL && !isInPort(); spins++)
      if (spins % 64 === 0 && performance.now() - start > SPIN_MS) break;
    const isMailed = Atomics.exchange(words, state, AWAY) === FULL;
    const found =
      !isMailed && isInPort() && this.#backlog.length === 0 ? receiveMessageOnPort(this.#port) : undefined;
    this.#penalty = isMailed || found ? 0 : Math.min(MOST_SKIPS, 2 * this.#penalty + 1);
    this.#skips = this.#penalty >> 2;
    if (isMailed) this.#deliver(JSON.parse(this.#inbox.toString('utf8', 0, words[this.#ours + LENGTH])));
    else if (found) this.#take(found.message);
  };

  #take(message: Received): void {
    this.#received = (this.#received + 1) & COUNT_MASK;
    this.#deliver(message);
  }
}

import { HostChannel } from '../../../engine/host-channel.js';
import { type Call, openReply } from '../../../engine/protocol.js';
import { FIRST_SLOT, KEEP, MEMORY_BYTES, SharedMemory, SLOT_COUNT } from '../../../engine/shared-memory.js';
import type { Answer, Run } from '../protocol.js';

/** In a browser SQLite is suspended until the page's answer arrives. */
export class MessageHostChannel extends HostChannel {
  readonly #send: (call: Call) => void;
  #waiting: ((answer: Answer) => void) | undefined;
  #cancelled: number | undefined;

  constructor(send: (call: Call) => void) {
    super(new SharedMemory(new ArrayBuffer(MEMORY_BYTES)));
    this.#send = send;
  }

  isCancelled(statement: number): boolean {
    return this.#cancelled === statement;
  }

  cancel(statement: number): void {
    this.#cancelled = statement;
  }

  async call(call: Call): Promise<unknown> {
    const answer = await new Promise<Answer>((resolve) => {
      this.#waiting = resolve;
      this.#send(call);
    });
    return answer.type === 'pages' ? this.#store(answer) : openReply(answer.reply);
  }

  receive(answer: Answer): void {
    this.#waiting?.(answer);
  }

  #store({ first, keep, numbers, bytes }: Run): void {
    const { control, slotPages, ring } = this.shared;
    control[FIRST_SLOT] = first;
    control[SLOT_COUNT] = numbers.length;
    control[KEEP] = keep;
    slotPages.set(numbers, first);
    if (numbers.length > 0) ring.set(bytes, first * (bytes.length / numbers.length));
  }
}

import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { HostChannel } from '../../../engine/host-channel.js';
import { type Call, openReply } from '../../../engine/protocol.js';
import { CANCELLED, PAGES_READY, type SharedMemory, SIGNAL, WAITING } from '../../../engine/shared-memory.js';

/** In Node the worker blocks until it is answered. */
export class BlockingChannel extends HostChannel {
  readonly #send: (call: Call) => void;
  readonly #replies: MessagePort;

  constructor(send: (call: Call) => void, replies: MessagePort, shared: SharedMemory) {
    super(shared);
    this.#send = send;
    this.#replies = replies;
  }

  isCancelled(statement: number): boolean {
    return Atomics.load(this.shared.control, CANCELLED) === statement;
  }

  call(call: Call): unknown {
    const { control } = this.shared;
    Atomics.store(control, SIGNAL, WAITING);
    this.#send(call);
    // A wake-up meant for the call before can arrive late.
    while (Atomics.load(control, SIGNAL) === WAITING) Atomics.wait(control, SIGNAL, WAITING);
    if (control[SIGNAL] === PAGES_READY) return undefined;
    return openReply(receiveMessageOnPort(this.#replies)?.message);
  }
}

import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { HostChannel } from '../../../engine/host-channel.js';
import { type Call, type Reply, receiveError } from '../../../engine/protocol.js';
import {
  CANCELLED,
  CANCELLED_VISITOR,
  PAGES_READY,
  type SharedMemory,
  SIGNAL,
  WAITING,
} from '../../../engine/shared-memory.js';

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
    const { control } = this.shared;
    return (
      Atomics.load(control, CANCELLED) === statement || Atomics.load(control, CANCELLED_VISITOR) === statement
    );
  }

  call(call: Call): unknown {
    const { control } = this.shared;
    for (let next = call; ; next = call.type === 'page' ? { ...call, trail: [] } : call) {
      Atomics.store(control, SIGNAL, WAITING);
      this.#send(next);
      // A wake-up meant for the call before can arrive late.
      while (Atomics.load(control, SIGNAL) === WAITING) Atomics.wait(control, SIGNAL, WAITING);
      if (control[SIGNAL] === PAGES_READY) return undefined;
      const reply = receiveMessageOnPort(this.#replies)?.message as Reply;
      if ('error' in reply) throw receiveError(reply.error);
      if ('value' in reply) return reply.value;
      this.onVisit?.(reply.visitor);
      if (call.type === 'yield') return undefined;
    }
  }
}

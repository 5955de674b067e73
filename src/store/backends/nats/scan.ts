import { AckPolicy, DeliverPolicy, type JetStreamManager, type JsMsg } from '@nats-io/jetstream';
import { nanos } from '@nats-io/transport-node';
import { ignore } from '../../../base/async.js';

export interface Scan {
  readonly stream: string;
  readonly subject: string;
  /** The last sequence number that is already known. */
  readonly after: number;
  readonly headersOnly?: boolean;
}

const BATCH_SIZE = 5000;

/** The next batch of a subject's messages, and whether it is the last. */
export async function scan(
  manager: JetStreamManager,
  { stream, subject, after, headersOnly }: Scan,
): Promise<{ messages: JsMsg[]; done: boolean }> {
  const info = await manager.consumers.add(stream, {
    filter_subject: subject,
    deliver_policy: DeliverPolicy.StartSequence,
    opt_start_seq: after + 1,
    headers_only: headersOnly,
    ack_policy: AckPolicy.None,
    mem_storage: true,
    num_replicas: 1,
    // The server removes it by itself, should we not get to.
    inactive_threshold: nanos(30_000),
  });
  try {
    const messages: JsMsg[] = [];
    if (info.num_pending === 0) return { messages, done: true };
    const consumer = manager.jetstream().consumers.getConsumerFromInfo(info);
    const max_messages = Math.min(info.num_pending, BATCH_SIZE);
    for await (const message of await consumer.fetch({ max_messages, expires: 2000 })) {
      // Nothing is sent twice, so a message that was lost on the way must not be passed over.
      if (message.info.deliverySequence !== messages.length + 1) break;
      messages.push(message);
      if (message.info.pending === 0) return { messages, done: true };
    }
    return { messages, done: false };
  } finally {
    manager.consumers.delete(stream, info.name).catch(ignore);
  }
}

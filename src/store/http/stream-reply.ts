import { Readable } from 'node:stream';
import { ignore } from '../../base/async.js';
import type { HttpReply } from './transport.js';

interface ReplyHead {
  readonly status: number;
  readonly headers: { get(name: string): string | null | undefined };
}

/** A client library's reply, whose body is a Node stream, as one of ours. */
export function streamReply({ status, headers }: ReplyHead, stream: unknown): HttpReply {
  const body = stream instanceof Readable ? stream : Readable.from([]);
  // A client may still raise an error on a body that was dropped, and that would end the process.
  body.on('error', ignore);
  return { status, header: (name) => headers.get(name) ?? undefined, body, discard: () => body.destroy() };
}

// Requests to the server: the token, errors, and streams of events.
import { EventSourceParserStream } from 'eventsource-parser/stream';
import type { Failure } from './replies.js';
import { askForToken, savedToken } from './token.js';

/** Failures that pass by themselves, after which a live query connects again. */
const PASSING = new Set([
  'NO_ANSWER',
  'BUSY',
  'STALE',
  'CLOSED',
  'STORE_UNAVAILABLE',
  'SNAPSHOT_EXPIRED',
  'WORKER_FAILED',
]);

export class ApiError extends Error {
  readonly code: string;

  constructor({ code, message }: Failure) {
    super(message);
    this.code = code;
  }

  get passing(): boolean {
    return PASSING.has(this.code);
  }
}

export const noAnswer = (why: string) =>
  new ApiError({ code: 'NO_ANSWER', message: `the server does not answer (${why})` });

/** Anything but the server's own refusal is a connection that failed, or a reply that was cut. */
export function toApiError(error: unknown): ApiError {
  return error instanceof ApiError ? error : noAnswer(error instanceof Error ? error.message : String(error));
}

export async function request(path: string, signal: AbortSignal | null, body?: object): Promise<Response> {
  for (;;) {
    const token = savedToken();
    const response = await fetch(path, {
      signal,
      method: body ? 'POST' : 'GET',
      body: body ? JSON.stringify(body) : null,
      headers: {
        ...(body && { 'content-type': 'application/json' }),
        ...(token && { authorization: `Bearer ${token}` }),
      },
    });
    if (response.ok) return response;
    if (response.status !== 401) {
      const refusal = await response.json().catch(() => undefined);
      throw refusal?.error?.code ? new ApiError(refusal.error) : noAnswer(`HTTP ${response.status}`);
    }
    if (token === savedToken()) await askForToken();
  }
}

/** Server-sent events, up to an `error`, which is thrown. EventSource can send neither a body nor a token. */
export async function* readEvents(body: ReadableStream<BufferSource>) {
  const events = body.pipeThrough(new TextDecoderStream()).pipeThrough(new EventSourceParserStream());
  // Safari cannot iterate over a stream.
  const reader = events.getReader();
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) {
      const { event: name = 'message', data } = next.value;
      if (name === 'error') throw new ApiError(JSON.parse(data).error);
      yield { name, data };
    }
  } finally {
    reader.cancel().catch(() => {});
  }
}

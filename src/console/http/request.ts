// Requests to the server: the token, errors, and streams of events.
import { EventSourceParserStream } from 'eventsource-parser/stream';
import type { Failure } from '../../service/operations/replies.js';
import { askForToken, savedToken } from './token.js';

/** The server sends an event on each stream every 5 s. */
export const SILENCE_MS = 12_000;

export class ApiError extends Error {
  readonly code: string;

  constructor({ code, message }: Failure) {
    super(message);
    this.code = code;
  }

  get isDamage(): boolean {
    return this.code === 'REPLICA_GAP' || this.code === 'REPLICA_CORRUPT';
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

/** For a reply that may never come, as from a process that is stopped or over a connection that was dropped. */
export async function within<T>(ms: number, signal: AbortSignal, work: (signal: AbortSignal) => Promise<T>) {
  const late = new AbortController();
  const timer = setTimeout(() => late.abort(noAnswer(`nothing came for ${Math.round(ms / 1000)} s`)), ms);
  return work(AbortSignal.any([signal, late.signal])).finally(() => clearTimeout(timer));
}

/** A REAL that the server writes as `1.0` stays apart from the integer. */
export function parseJson<T>(text: string): T {
  if (!/\d\.0[,\]}]/.test(text)) return JSON.parse(text);
  return JSON.parse(text, (_name, value: unknown, { source = '' }: { source?: string } = {}) =>
    source.endsWith('.0') ? { $float: source } : value,
  );
}

function failingOnSilence(): TransformStream<string, string> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  const watch = (stream: TransformStreamDefaultController) => {
    clearTimeout(timer);
    timer = setTimeout(() => stream.error(noAnswer('its stream has gone silent')), SILENCE_MS);
  };
  return new TransformStream({
    start: watch,
    transform(text, stream) {
      watch(stream);
      stream.enqueue(text);
    },
    flush: () => clearTimeout(timer),
  });
}

/** Server-sent events, up to an `error`, which is thrown. EventSource can send neither a body nor a token. */
export async function* readEvents(body: ReadableStream<BufferSource>) {
  const events = body
    .pipeThrough(new TextDecoderStream())
    .pipeThrough(failingOnSilence())
    .pipeThrough(new EventSourceParserStream());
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

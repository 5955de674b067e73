// The server's HTTP API. URLs are relative, so the console works behind a path prefix.
import type { HealthState, Position, QueryStats } from '../client/api.js';
import { readEvents } from './events.js';
import { askForToken, savedToken } from './token.js';

export type Value = null | number | string | { $int: string } | { $float: string } | { $blob: string };

export interface Answer extends Position {
  readonly columns: string[];
  readonly rows: Value[][];
  readonly stats: QueryStats;
}

export interface ReplicaStatus {
  readonly url: string;
  readonly state: HealthState;
  readonly txid: string;
  readonly lag: number;
  readonly lastError?: { readonly message: string } | null;
  readonly pageSize: number;
  readonly pageCount: number;
}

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

  constructor({ code, message }: { code: string; message: string }) {
    super(message);
    this.code = code;
  }

  get passing(): boolean {
    return PASSING.has(this.code);
  }
}

const noAnswer = (why: string) =>
  new ApiError({ code: 'NO_ANSWER', message: `the server does not answer (${why})` });

/** Anything but the server's own refusal is a connection that failed, or a reply that was cut. */
export function toApiError(error: unknown): ApiError {
  return error instanceof ApiError ? error : noAnswer(error instanceof Error ? error.message : String(error));
}

async function request(path: string, signal: AbortSignal | null, body?: object): Promise<Response> {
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

/** The databases of a directory replica, or null when the server has just one. */
export async function listDatabases(): Promise<string[] | null> {
  return (await (await request('databases', null)).json()).databases;
}

export class Api {
  readonly #base: string;

  constructor(database: string | undefined) {
    this.#base = database === undefined ? '' : `db/${encodeURIComponent(database)}/`;
  }

  async status(signal: AbortSignal): Promise<ReplicaStatus> {
    return (await request(`${this.#base}status`, signal)).json();
  }

  async history(signal: AbortSignal): Promise<Position[]> {
    return (await (await request(`${this.#base}history`, signal)).json()).points;
  }

  async query(sql: string, at: string | undefined, signal: AbortSignal): Promise<Answer> {
    return (await request(`${this.#base}query`, signal, { sql, at, rowMode: 'array' })).json();
  }

  /** Never ends but with an error. */
  async *live(sql: string, signal: AbortSignal): AsyncGenerator<Answer> {
    const { body } = await request(`${this.#base}live`, signal, { sql, rowMode: 'array' });
    for await (const { name, data } of body ? readEvents(body) : []) {
      if (name === 'result') yield JSON.parse(data);
      if (name === 'error') throw new ApiError(JSON.parse(data).error);
    }
    throw noAnswer('it ended the live query');
  }
}

// The server's routes. URLs are relative, so the console works behind a path prefix.
import type {
  Answer,
  BackupInfo,
  Dashboard,
  DashboardAnswer,
  Diff,
  DiffRows,
  Finding,
  Position,
  Progress,
  ReplicaStatus,
  Value,
  VerifyReport,
} from './replies.js';
import { noAnswer, readEvents, request } from './request.js';

export interface Statement {
  readonly sql: string;
  readonly params?: readonly Value[];
}

/** Two points. Without `to`, the second is now. */
export interface Span {
  readonly from: string;
  readonly to: string | undefined;
}

const ROWS = { rowMode: 'array', truncate: true };

/** The databases of a directory replica, or null when the server has just one. */
export async function listDatabases(): Promise<string[] | null> {
  return (await (await request('databases', null)).json()).databases;
}

export async function listDashboards(): Promise<Dashboard[]> {
  return (await (await request('dashboards', null)).json()).dashboards;
}

/** The routes of one database. */
export class Api {
  readonly #base: string;
  readonly #timeZone: () => string | undefined;

  /** `timeZone` gives the zone of typed times, or undefined for the server's. */
  constructor(database: string | undefined, timeZone: () => string | undefined) {
    this.#base = database === undefined ? '' : `db/${encodeURIComponent(database)}/`;
    this.#timeZone = timeZone;
  }

  status(signal: AbortSignal): Promise<ReplicaStatus> {
    return this.#json('status', signal);
  }

  async history(signal: AbortSignal): Promise<Position[]> {
    return (await this.#json<{ points: Position[] }>('history', signal)).points;
  }

  query(statement: Statement, at: string | undefined, signal: AbortSignal): Promise<Answer> {
    return this.#json('query', signal, { ...statement, ...ROWS, at, timeZone: this.#timeZone() });
  }

  live(statement: Statement, signal: AbortSignal): AsyncGenerator<Answer> {
    return this.#results('live', signal, { ...statement, ...ROWS });
  }

  dashboard(name: string, at: string | undefined, signal: AbortSignal): Promise<DashboardAnswer> {
    const timeZone = this.#timeZone();
    const fields = new URLSearchParams({ name, ...(at && { at }), ...(timeZone && { timeZone }) });
    return this.#json(`dashboard?${fields}`, signal);
  }

  liveDashboard(name: string, signal: AbortSignal): AsyncGenerator<DashboardAnswer> {
    return this.#results(`dashboard?${new URLSearchParams({ name, live: 'true' })}`, signal);
  }

  diff(span: Span, signal: AbortSignal): Promise<Diff> {
    return this.#json('diff', signal, { ...span, timeZone: this.#timeZone() });
  }

  diffRows(span: Span, table: string, offset: number, signal: AbortSignal): Promise<DiffRows> {
    return this.#json('diff/rows', signal, { ...span, table, offset });
  }

  async undoScript(span: Span, table: string | undefined, signal: AbortSignal): Promise<Blob> {
    return (await request(`${this.#base}diff/undo`, signal, { ...span, table })).blob();
  }

  /** Without `within`, it searches the whole history. */
  find(condition: string, within: Span | undefined, signal: AbortSignal): Promise<Finding> {
    return this.#json('find', signal, { condition, since: within?.from, until: within?.to });
  }

  info(signal: AbortSignal): Promise<BackupInfo> {
    return this.#json('info', signal);
  }

  async verify(onProgress: (progress: Progress) => void, signal: AbortSignal): Promise<VerifyReport> {
    for await (const { name, data } of this.#events('verify', signal, {})) {
      if (name === 'progress') onProgress(JSON.parse(data));
      if (name === 'result') return JSON.parse(data);
    }
    throw noAnswer('it ended the check');
  }

  async #json<T>(route: string, signal: AbortSignal, body?: object): Promise<T> {
    return (await request(this.#base + route, signal, body)).json();
  }

  async *#events(route: string, signal: AbortSignal, body?: object) {
    const response = await request(this.#base + route, signal, body);
    if (response.body) yield* readEvents(response.body);
  }

  /** Never ends but with an error. */
  async *#results<T>(route: string, signal: AbortSignal, body?: object): AsyncGenerator<T> {
    for await (const { name, data } of this.#events(route, signal, body))
      if (name === 'result') yield JSON.parse(data);
    throw noAnswer('it ended the live query');
  }
}

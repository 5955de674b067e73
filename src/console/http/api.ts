// The server's routes. URLs are relative, so the console works behind a path prefix.
import type {
  Answer,
  BackupInfo,
  Dashboard,
  DashboardAnswer,
  Diff,
  DiffRows,
  Finding,
  Fleet,
  Permissions,
  Position,
  Progress,
  ReplicaStatus,
  RowVersions,
  Series,
  TableCost,
  UndoSummary,
  Value,
  VerifyReport,
} from '../../service/operations/replies.js';
import { noAnswer, parseJson, readEvents, request, SILENCE_MS, within } from './request.js';

export interface Statement {
  readonly sql: string;
  readonly params?: readonly Value[];
}

/** Two points. Without `to`, the second is now. */
export interface Span {
  readonly from: string;
  readonly to: string | undefined;
}

export interface RowsWanted extends Span {
  readonly table: string;
  readonly offset: number;
  readonly type?: string;
  readonly rows?: readonly string[];
}

/** What an undo script is narrowed to. */
export interface UndoScope {
  readonly table?: string;
  readonly rows?: readonly string[];
  readonly related?: boolean;
  readonly skipColumns?: readonly string[];
}

const ROWS = { rowMode: 'array', truncate: true };
const MOST_VERSIONS = 1000;
const STATUS_WAIT_MS = 8000;
/** A stream's first result may be slow, and nothing comes before it. */
const FIRST_RESULT_MS = 120_000;

/** The databases of a directory replica, or null when the server has just one. */
export async function listDatabases(): Promise<string[] | null> {
  return (await (await request('databases', null)).json()).databases;
}

/** The dashboards, and what the holder of the token may do. */
export async function readOffer(signal: AbortSignal): Promise<Permissions & { dashboards: Dashboard[] }> {
  const read = async (route: string) =>
    (await within(SILENCE_MS, signal, (late) => request(route, late))).json();
  return { ...(await read('whoami')), ...(await read('dashboards')) };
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
    return within(STATUS_WAIT_MS, signal, (late) => this.#json('status', late));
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

  /** While slow panels run, results come with those pending. */
  dashboard(name: string, at: string | undefined, signal: AbortSignal): AsyncGenerator<DashboardAnswer> {
    const timeZone = this.#timeZone();
    const fields = { name, live: 'true', partial: 'true', ...(at && { at }), ...(timeZone && { timeZone }) };
    return this.#results(`dashboard?${new URLSearchParams(fields)}`, signal);
  }

  diff(span: Span, signal: AbortSignal): Promise<Diff> {
    return this.#json('diff', signal, { ...span, timeZone: this.#timeZone() });
  }

  diffRows(page: RowsWanted, signal: AbortSignal): Promise<DiffRows> {
    return this.#json('diff/rows', signal, page);
  }

  undoSummary(span: Span, scope: UndoScope, signal: AbortSignal): Promise<UndoSummary> {
    return this.#json('diff/undo', signal, { ...span, ...scope, summary: true });
  }

  async undoScript(span: Span, scope: UndoScope, signal: AbortSignal): Promise<Blob> {
    return (await request(`${this.#base}diff/undo`, signal, { ...span, ...scope })).blob();
  }

  find(condition: string, before: string, signal: AbortSignal): Promise<Finding> {
    return this.#json('find', signal, { condition, before });
  }

  rowHistory(rows: string, signal: AbortSignal): Promise<RowVersions> {
    return this.#json('history/rows', signal, { rows, limit: MOST_VERSIONS });
  }

  series(
    statement: Statement,
    ticks: { since: string; until: string; every: number },
    signal: AbortSignal,
  ): Promise<Series> {
    return this.#json('history/series', signal, { ...statement, ...ticks });
  }

  /** The highest level of a file that ends at a point. Null if none does. */
  async levelOf(txid: string, signal: AbortSignal): Promise<number | null> {
    return (await this.#json<{ level: number | null }>(`history/level?txid=${txid}`, signal)).level;
  }

  async bytesByTable(signal: AbortSignal): Promise<readonly TableCost[]> {
    return (await this.#json<{ tables: TableCost[] }>('info/tables', signal)).tables;
  }

  async fleet(signal: AbortSignal): Promise<Fleet> {
    return (await request('fleet', signal)).json();
  }

  info(signal: AbortSignal): Promise<BackupInfo> {
    return this.#json('info', signal);
  }

  /** Its progress, and at last its report. */
  async *verify(full: boolean, signal: AbortSignal): AsyncGenerator<Progress | VerifyReport> {
    for await (const { name, data } of this.#events('verify', signal, { full })) {
      yield JSON.parse(data);
      if (name === 'result') return;
    }
  }

  async #json<T>(route: string, signal: AbortSignal, body?: object): Promise<T> {
    return parseJson(await (await request(this.#base + route, signal, body)).text());
  }

  async *#results<T>(route: string, signal: AbortSignal, body?: object): AsyncGenerator<T> {
    for await (const { name, data } of this.#events(route, signal, body))
      if (name === 'result') yield parseJson(data);
  }

  /** Never ends but with an error. */
  async *#events(route: string, signal: AbortSignal, body?: object) {
    const response = await within(FIRST_RESULT_MS, signal, (late) => request(this.#base + route, late, body));
    if (response.body) yield* readEvents(response.body);
    throw noAnswer('it ended the stream');
  }
}

// What a link holds. It lives in the URL's fragment, which reaches no server's log.
import type { Position } from '../../service/operations/replies.js';

const VIEWS = ['table', 'line', 'bars'] as const;
export type View = (typeof VIEWS)[number];

export const KINDS = ['delete', 'update', 'insert'] as const;

export type PageName = 'query' | 'dashboard' | 'changes' | 'backup' | 'fleet';

/** What was typed for each parameter, by its name in the SQL: `:id`, `?1`. */
export type TypedParameters = Readonly<Record<string, string>>;

/** A column's number, from 1. It is negative for a descending order. */
export type Sort = number;

export interface Link {
  readonly database: string | undefined;
  /** A point in the past; `undefined` is now. */
  readonly at: string | undefined;
  /** For the pages that no other field implies. */
  readonly page?: Exclude<PageName, 'query' | 'dashboard'>;
  readonly dashboard?: string;
  /** The statement that was run, and the editor's whole text if that holds more. */
  readonly sql: string;
  readonly text?: string;
  readonly parameters?: TypedParameters;
  readonly sort?: Sort;
  readonly view: View;
  readonly live: boolean;
  /** Seconds of the past over which the query is charted, in place of its view. */
  readonly over?: number;
  /** The rows whose history is open, as `--rows` names them. */
  readonly row?: string;
  /** The point that `at` is compared with, and the table whose rows are shown. */
  readonly from?: string;
  readonly table?: string;
  /** Only those of its rows that changed in this way, and meet this condition. */
  readonly kind?: (typeof KINDS)[number];
  readonly where?: string;
  /** How many of that table's changed rows come before those shown. */
  readonly offset?: number;
  /** The state that now was when it was compared, so that the link shows the same rows later. */
  readonly compared?: string;
}

export const UNFILTERED = { kind: undefined, where: undefined, offset: undefined };

export const pointOf = ({ txid }: Position) => `txid:${txid}`;

export function pageOf({ page, dashboard }: Link): PageName {
  return page ?? (dashboard === undefined ? 'query' : 'dashboard');
}

/** Whether it asks for nothing in particular. */
export const isBlank = (link: Link) => pageOf(link) === 'query' && link.sql === '';

export function toView(name: string | null): View {
  return VIEWS.find((view) => view === name) ?? 'table';
}

export function toPoint(text: string | null): string | undefined {
  const point = text?.trim();
  return !point || /^(latest|now)$/i.test(point) ? undefined : point;
}

export function parseLink(hash: string): Link {
  const fields = new URLSearchParams(hash.replace(/^#/, ''));
  const parameters = [...fields].filter(([name]) => /^[?:@$]/.test(name));
  const whole = (name: string) => Number.parseInt(fields.get(name) ?? '', 10) || undefined;
  return {
    database: fields.get('db') || undefined,
    at: toPoint(fields.get('at')),
    page: (['changes', 'backup', 'fleet'] as const).find((page) => page === fields.get('page')),
    dashboard: fields.get('dashboard') || undefined,
    sql: fields.get('sql') ?? '',
    text: fields.get('text') || undefined,
    sort: whole('sort'),
    parameters: parameters.length > 0 ? Object.fromEntries(parameters) : undefined,
    view: toView(fields.get('view')),
    live: fields.get('live') === '1',
    from: toPoint(fields.get('from')),
    table: fields.get('table') || undefined,
    offset: Math.max(0, whole('offset') ?? 0) || undefined,
    kind: KINDS.find((kind) => kind === fields.get('kind')),
    where: fields.get('where') || undefined,
    over: Math.max(0, whole('over') ?? 0) || undefined,
    row: fields.get('row') || undefined,
    compared: undefined,
  };
}

/** Holds only what the link's page shows. */
export function formatLink(link: Link): string {
  const { database, at, page, dashboard, sql, text, parameters, sort, view, live, over } = link;
  const { from, table, kind, where, offset, row } = link;
  const fields = {
    query: {
      sql,
      text,
      ...parameters,
      at,
      sort,
      view: view === 'table' ? '' : view,
      over,
      live: live ? '1' : '',
      row,
    },
    dashboard: { dashboard, at },
    changes: { page, from, at: at ?? link.compared, table, kind, where, offset, row },
    backup: { page },
    fleet: { page },
  }[pageOf(link)];
  const given = Object.entries({ db: database, ...fields }).flatMap(([name, value]) =>
    value ? [[name, String(value)]] : [],
  );
  return `#${new URLSearchParams(given)}`;
}

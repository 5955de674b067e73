// What a link holds. It lives in the URL's fragment, which reaches no server's log.

const VIEWS = ['table', 'line', 'bars'] as const;
export type View = (typeof VIEWS)[number];

export interface Link {
  readonly database: string | undefined;
  readonly sql: string;
  /** A point in the past; `undefined` is now. */
  readonly at: string | undefined;
  readonly view: View;
  readonly live: boolean;
}

export function toView(name: string | null): View {
  return VIEWS.find((view) => view === name) ?? 'table';
}

export function toPoint(text: string | null): string | undefined {
  const point = text?.trim();
  return !point || /^(latest|now)$/i.test(point) ? undefined : point;
}

export function parseLink(hash: string): Link {
  const fields = new URLSearchParams(hash.replace(/^#/, ''));
  return {
    database: fields.get('db') || undefined,
    sql: fields.get('sql') ?? '',
    at: toPoint(fields.get('at')),
    view: toView(fields.get('view')),
    live: fields.get('live') === '1',
  };
}

export function formatLink({ database, sql, at, view, live }: Link): string {
  const fields = new URLSearchParams();
  if (database) fields.set('db', database);
  if (sql) fields.set('sql', sql);
  if (at) fields.set('at', at);
  if (view !== 'table') fields.set('view', view);
  if (live) fields.set('live', '1');
  return `#${fields}`;
}

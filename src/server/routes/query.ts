// Queries and dashboards, once or as a stream of server-sent events.

import { ignore } from '../../base/async.js';
import { invalid } from '../../base/errors.js';
import type { SqlValue } from '../../client/api.js';
import { cellOf } from '../../output/cells.js';
import { csvFormatter } from '../../output/csv.js';
import { jsonFormatter, ndjsonFormatter } from '../../output/json.js';
import type { Timeline } from '../../replica/timeline.js';
import { across } from '../../service/operations/across.js';
import { liveDashboard, runDashboard } from '../../service/operations/dashboard.js';
import { quote } from '../../service/operations/failure.js';
import { dashboardJson, isRecord, rowsJson } from '../../service/operations/json.js';
import { Reservation } from '../../service/operations/memory.js';
import { type PointInput, timelineOf } from '../../service/operations/points.js';
import { liveQuery, type QueryInput, query } from '../../service/operations/query.js';
import type { DashboardAnswer } from '../../service/operations/replies.js';
import { schema } from '../../service/operations/schema.js';
import { type Events, streamEvents } from '../http/events.js';
import {
  download,
  type Exchange,
  minTxidOf,
  reply,
  TRUNCATED_HEADER,
  TXID_HEADER,
  warningHeader,
  whenClosed,
} from '../http/exchange.js';
import { HttpError } from '../http/failures.js';
import { type Fields, pointText } from '../http/fields.js';
import { statusOf } from './health.js';
import type { Route, RouteRequest } from './route.js';

const POINT_FIELDS = ['at', 'minTxid', 'timeZone'];
const QUERY_FIELDS = ['sql', 'params', ...POINT_FIELDS, 'rowMode', 'truncate', 'attach'];
const ATTACH = 'an object of names and points, such as { "old": "1 hour ago" }';

const MEDIA_TYPES = {
  csv: 'text/csv; charset=utf-8',
  json: 'application/json',
  ndjson: 'application/x-ndjson',
} as const;

export const QUERY_ROUTES: readonly Route[] = [
  {
    path: '/schema',
    keepsToRole: true,
    method: 'GET',
    fields: POINT_FIELDS,
    answer: ({ c, call, fields }) => schema(call, pointInput(c, fields)),
  },
  { path: '/query', keepsToRole: true, fields: [...QUERY_FIELDS, 'format', 'csvGuard'], answer: answerQuery },
  { path: '/live', keepsToRole: true, gate: 'live', fields: QUERY_FIELDS, answer: answerLive },
  {
    path: '/dashboards',
    keepsToRole: true,
    method: 'GET',
    isGlobal: true,
    answer: ({ server: { dashboards } }) => ({ dashboards }),
  },
  {
    path: '/dashboard',
    keepsToRole: true,
    method: 'GET',
    gate: (c) => (['true', '1'].includes(c.req.query('live') ?? '') ? 'live' : 'query'),
    fields: ['name', ...POINT_FIELDS, 'live', 'partial'],
    answer: answerDashboard,
  },
];

export const ACROSS_ROUTE: Route = {
  path: '/across',
  keepsToRole: true,
  isGlobal: true,
  fields: ['sql', 'params', 'then', 'partial', 'at', 'timeZone', 'rowMode', 'truncate'],
  async answer({ c, call, fields }) {
    const thenSql = fields.text('then', 'a statement on the table results') ?? 'select * from results';
    const [input, rowMode] = [
      { ...queryInput(c, fields), thenSql, partial: fields.flag('partial') },
      rowModeOf(fields),
    ];
    return reply(rowsJson(call.memory, await across(call, input, await call.target(input.at)), rowMode));
  },
};

function pointInput(c: Exchange, fields: Fields) {
  return {
    at: fields.point('at'),
    minTxid: minTxidOf(c, fields.text('minTxid', 'text: the txid of an earlier reply')),
  };
}

function queryInput(c: Exchange, fields: Fields): QueryInput {
  const attach = fields.structured('attach', ATTACH) ?? {};
  if (!isRecord(attach)) throw invalid(`attach must be ${ATTACH}`);
  const points = Object.entries(attach).map(([name, at]) => [name, pointText(`attach's ${quote(name)}`, at)]);
  return {
    sql: fields.requiredText('sql', 'the text of one statement'),
    params: fields.params(),
    truncate: fields.flag('truncate'),
    attach: points.length > 0 ? Object.fromEntries(points) : undefined,
    ...pointInput(c, fields),
  };
}

const rowModeOf = (fields: Fields) => fields.oneOf('rowMode', ['object', 'array']) ?? 'object';

async function answerQuery({ c, call, fields }: RouteRequest): Promise<Response> {
  const format = fields.oneOf('format', Object.keys(MEDIA_TYPES) as (keyof typeof MEDIA_TYPES)[]);
  const [guard, rowMode] = [fields.flag('csvGuard', true), rowModeOf(fields)];
  if (format && rowMode === 'array') throw invalid('give format or rowMode, not both');
  const answer = await query(call, queryInput(c, fields));
  const headers = { [TXID_HEADER]: answer.txid };
  if (!format) return reply(rowsJson(call.memory, answer, rowMode), 200, headers);

  // As `litetap query --format` prints them.
  const formatter =
    format === 'csv'
      ? csvFormatter(answer.columns, { guard, isTerminal: false })
      : (format === 'json' ? jsonFormatter : ndjsonFormatter)(answer.columns);
  const lines = call.memory.encode(answer.rows, (row) => formatter.row(row.map(cellOf)));
  const marks = {
    ...warningHeader(answer.warnings),
    ...(answer.truncated && { [TRUNCATED_HEADER]: 'true' }),
  };
  return download(lines.join('') + formatter.end(), MEDIA_TYPES[format], { ...headers, ...marks });
}

function answerLive(request: RouteRequest): Promise<Response> {
  const { c, call, fields } = request;
  const [input, rowMode] = [queryInput(c, fields), rowModeOf(fields)];
  return streamResults(request, input, (timeline, events) =>
    liveQuery(call, timeline, input, (answer) =>
      events.send('result', rowsJson(call.memory, answer, rowMode), answer.txid),
    ),
  );
}

async function answerDashboard(request: RouteRequest): Promise<Response> {
  const { c, call, fields, server } = request;
  const name = fields.requiredText('name', "a dashboard's name; see /dashboards");
  const dashboard = server.dashboards.find((each) => each.name === name);
  if (!dashboard)
    throw new HttpError(404, 'NOT_FOUND', `there is no dashboard ${quote(name)}; see /dashboards`);
  const [input, isPartial] = [pointInput(c, fields), fields.flag('partial')];
  if (!fields.flag('live')) {
    const answer = await runDashboard(call, dashboard, input);
    return reply(dashboardJson(call.memory, answer), 200, { [TXID_HEADER]: answer.txid });
  }
  // One partial result at most is on its way, and one for which there is no room is left out.
  const partial = new Reservation(server.service.memory);
  whenClosed(c, () => partial.close());
  return streamResults(request, input, (timeline, events) => {
    const offer = (answer: DashboardAnswer<SqlValue>) => {
      try {
        events.offer('result', () => {
          partial.clear();
          return dashboardJson(partial, answer);
        });
      } catch {
        partial.clear();
      }
    };
    const send = (answer: DashboardAnswer<SqlValue>) =>
      events.send('result', dashboardJson(call.memory, answer), answer.txid).finally(() => partial.clear());
    return liveDashboard(call, timeline, dashboard, send, isPartial ? offer : undefined);
  });
}

/** With a `status` event after the first result, when the health changes, and as the heartbeat. */
async function streamResults(
  request: RouteRequest,
  input: PointInput,
  work: (timeline: Timeline, events: Events) => Promise<void>,
): Promise<Response> {
  const { c, call } = request;
  if (c.env.incoming.method === 'HEAD') throw invalid('a live query needs GET or POST');
  const timeline = await timelineOf(call, input);
  let stopListening: (() => void) | undefined;
  whenClosed(c, () => stopListening?.());
  const report = (events: Events) => {
    if (!call.signal.aborted) stopListening ??= timeline.on('health', () => report(events));
    statusOf(request, timeline).then(
      (status) => events.offer('status', () => JSON.stringify(status)),
      ignore,
    );
  };
  return streamEvents(request, (events) => work(timeline, events), report);
}

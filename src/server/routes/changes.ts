// What changed between two points, and when a condition came to hold.
import { changedRows, summarize, undoScript } from '../../service/operations/diff.js';
import { invalid } from '../../service/operations/failure.js';
import { find } from '../../service/operations/history.js';
import { changesJson } from '../../service/operations/json.js';
import { type Exchange, reply, replyWith, warningHeader } from '../http/exchange.js';
import { readRequest } from '../http/request.js';
import type { ServerParts } from '../parts.js';

const DEFAULT_ROWS = 100;
const MOST_ROWS = 1000;
const TABLE = "a table's name";

async function readDiff(c: Exchange, server: ServerParts, more: readonly string[]) {
  const { call, fields } = await readRequest(c, server, ['from', 'to', 'timeZone', ...more]);
  const from = fields.point('from');
  if (from === undefined) throw invalid('a diff needs from: a time, or "txid:<hex>"');
  return { call, fields, input: { from, to: fields.point('to'), table: fields.text('table', TABLE) } };
}

export async function answerDiff(c: Exchange, server: ServerParts): Promise<Response> {
  const { call, input } = await readDiff(c, server, []);
  return replyWith(call, await summarize(call, input));
}

export async function answerDiffRows(c: Exchange, server: ServerParts): Promise<Response> {
  const { call, fields, input } = await readDiff(c, server, ['table', 'offset', 'limit']);
  const page = await changedRows(call, {
    ...input,
    table: fields.requiredText('table', TABLE),
    offset: fields.whole('offset', 0, Number.MAX_SAFE_INTEGER) ?? 0,
    limit: fields.whole('limit', 1, MOST_ROWS) ?? DEFAULT_ROWS,
  });
  return reply(changesJson(call.memory, page));
}

export async function answerUndo(c: Exchange, server: ServerParts): Promise<Response> {
  const { call, input } = await readDiff(c, server, ['table']);
  const { script, name } = await undoScript(call, input);
  return reply(script, 200, {
    ...warningHeader(call.warnings()),
    'content-type': 'application/sql; charset=utf-8',
    'content-disposition': `attachment; filename="${name}"`,
    'x-content-type-options': 'nosniff',
  });
}

export async function answerFind(c: Exchange, server: ServerParts): Promise<Response> {
  const { call, fields } = await readRequest(c, server, ['condition', 'since', 'until', 'timeZone']);
  const condition = fields.requiredText('condition', 'a SQL query or expression');
  return replyWith(
    call,
    await find(call, { condition, since: fields.point('since'), until: fields.point('until') }),
  );
}

// What changed between two points.
import { invalid } from '../../base/errors.js';
import { changedRows, type DiffInput, summarize, undoScript } from '../../service/operations/diff.js';
import { changesJson } from '../../service/operations/json.js';
import { download, reply, warningHeader } from '../http/exchange.js';
import type { Fields } from '../http/fields.js';
import type { Route } from './route.js';

const DEFAULT_ROWS = 100;
const MOST_ROWS = 1000;
const TABLE = "a table's name";
const DIFF_FIELDS = ['from', 'to', 'timeZone'];

function diffInput(fields: Fields): DiffInput {
  const from = fields.point('from');
  if (from === undefined) throw invalid('a diff needs from: a time, or "txid:<hex>"');
  return { from, to: fields.point('to'), table: fields.text('table', TABLE) };
}

export const CHANGE_ROUTES: readonly Route[] = [
  {
    path: '/diff/rows',
    keepsToRole: true,
    fields: [...DIFF_FIELDS, 'table', 'offset', 'limit'],
    async answer({ call, fields }) {
      const page = await changedRows(call, {
        ...diffInput(fields),
        table: fields.requiredText('table', TABLE),
        offset: fields.whole('offset', 0, Number.MAX_SAFE_INTEGER) ?? 0,
        limit: fields.whole('limit', 1, MOST_ROWS) ?? DEFAULT_ROWS,
      });
      return reply(changesJson(call.memory, page));
    },
  },
  {
    path: '/diff/undo',
    keepsToRole: true,
    fields: [...DIFF_FIELDS, 'table'],
    async answer({ call, fields }) {
      const { script, name } = await undoScript(call, diffInput(fields));
      const headers = {
        ...warningHeader(call.warnings()),
        'content-disposition': `attachment; filename="${name}"`,
      };
      return download(script, 'application/sql; charset=utf-8', headers);
    },
  },
  {
    path: '/diff',
    keepsToRole: true,
    fields: DIFF_FIELDS,
    answer: ({ call, fields }) => summarize(call, diffInput(fields)),
  },
];

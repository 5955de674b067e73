// What changed between two points.
import { invalid } from '../../base/errors.js';
import {
  changedRows,
  type DiffInput,
  summarize,
  type UndoInput,
  undoScript,
  undoSummary,
} from '../../service/operations/diff.js';
import { changesJson } from '../../service/operations/json.js';
import { download, reply, warningHeader } from '../http/exchange.js';
import type { Fields } from '../http/fields.js';
import type { Route } from './route.js';

const DEFAULT_ROWS = 100;
const MOST_ROWS = 1000;
const TABLE = "a table's name";
const DIFF_FIELDS = ['from', 'to', 'timeZone', 'rows', 'related', 'links', 'skipColumns'];
const FILL = 'an object of plain values, such as {"orders.currency": "EUR"}';

function diffInput(fields: Fields): DiffInput {
  const from = fields.point('from');
  if (from === undefined) throw invalid('a diff needs from: a time, or "txid:<hex>"');
  const [rows, links, skipColumns] = ['rows', 'links', 'skipColumns'].map((name) => texts(fields, name));
  const selection = { rows, related: fields.flag('related'), links, skipColumns };
  return { from, to: fields.point('to'), table: fields.text('table', TABLE), ...selection };
}

/** One text, or an array of them. */
function texts(fields: Fields, name: string): string[] | undefined {
  const meaning = 'a string, or an array of strings';
  const given = fields.raw(name);
  const value =
    typeof given === 'string' && !given.startsWith('["') ? [given] : fields.structured(name, meaning);
  if (value === undefined || (Array.isArray(value) && value.every((each) => typeof each === 'string')))
    return value;
  throw invalid(`${name} must be ${meaning}`);
}

export const CHANGE_ROUTES: readonly Route[] = [
  {
    path: '/diff/rows',
    keepsToRole: true,
    fields: [...DIFF_FIELDS, 'table', 'type', 'offset', 'limit'],
    async answer({ call, fields }) {
      const page = await changedRows(call, {
        ...diffInput(fields),
        table: fields.requiredText('table', TABLE),
        type: fields.oneOf('type', ['insert', 'update', 'delete']),
        offset: fields.whole('offset', 0, Number.MAX_SAFE_INTEGER) ?? 0,
        limit: fields.whole('limit', 1, MOST_ROWS) ?? DEFAULT_ROWS,
      });
      return reply(changesJson(call.memory, page));
    },
  },
  {
    path: '/diff/undo',
    keepsToRole: true,
    fields: [...DIFF_FIELDS, 'table', 'fill', 'summary'],
    async answer({ call, fields }) {
      if (fields.flag('summary')) return undoSummary(call, diffInput(fields));
      const fill = fields.structured('fill', FILL) as UndoInput['fill'];
      if (fill !== undefined && (typeof fill !== 'object' || Array.isArray(fill)))
        throw invalid(`fill must be ${FILL}`);
      const { script, name, warnings } = await undoScript(call, { ...diffInput(fields), fill });
      const headers = {
        ...warningHeader(warnings),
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

// How rows and figures came to be as they are.
import { invalid } from '../../base/errors.js';
import { find, type SpanInput, series, versions } from '../../service/operations/history.js';
import { seriesJson, versionsJson } from '../../service/operations/json.js';
import { reply } from '../http/exchange.js';
import type { Fields } from '../http/fields.js';
import type { Route } from './route.js';

const DEFAULT_VERSIONS = 200;
const MOST_VERSIONS = 1000;
const SPAN_FIELDS = ['since', 'until', 'timeZone'];

const spanOf = (fields: Fields): SpanInput => ({
  since: fields.point('since'),
  until: fields.point('until'),
});

export const HISTORY_ROUTES: readonly Route[] = [
  {
    path: '/history/rows',
    fields: ['rows', 'limit', ...SPAN_FIELDS],
    keepsToRole: true,
    async answer({ call, fields }) {
      const rows = [fields.raw('rows')].flat();
      if (!rows.every((each) => typeof each === 'string'))
        throw invalid('rows must be text such as "customers where id = 42", or an array of such texts');
      const limit = fields.whole('limit', 1, MOST_VERSIONS) ?? DEFAULT_VERSIONS;
      return reply(versionsJson(call.memory, await versions(call, { ...spanOf(fields), rows, limit })));
    },
  },
  {
    path: '/history/series',
    fields: ['sql', 'params', 'every', ...SPAN_FIELDS],
    keepsToRole: true,
    async answer({ call, fields }) {
      const sql = fields.requiredText('sql', 'the text of one statement');
      const every = fields.whole('every', 1, Number.MAX_SAFE_INTEGER);
      return reply(
        seriesJson(
          call.memory,
          await series(call, { ...spanOf(fields), sql, params: fields.params(), every }),
        ),
      );
    },
  },
  {
    path: '/find',
    fields: ['condition', 'params', 'before', ...SPAN_FIELDS],
    keepsToRole: true,
    answer({ call, fields }) {
      const condition = fields.requiredText('condition', 'a SQL query or expression');
      return find(call, {
        ...spanOf(fields),
        condition,
        params: fields.params(),
        before: fields.point('before'),
      });
    },
  },
];

// A result as a file, and a query as a dashboard's panel.
import { csvFormatter } from '../../output/csv.js';
import { jsonFormatter } from '../../output/json.js';
import type { Panel, Rows } from '../../service/operations/replies.js';
import { spanText } from '../page/format.js';
import { toCell } from '../result/values.js';

/** What YAML's block text cannot hold as it is. */
const UNPRINTABLE = /(?![\n\t])[\p{Cc}\u2028\u2029\ufeff\ufffe\uffff]/gu;

/** As `litetap query --format` prints it. */
export function formatRows({ columns, rows }: Rows, format: 'csv' | 'json', guard = true): string {
  const formatter =
    format === 'csv' ? csvFormatter(columns, { guard, isTerminal: false }) : jsonFormatter(columns);
  return rows.map((row) => formatter.row(row.map(toCell))).join('') + formatter.end();
}

/** JSON's strings are YAML's too. */
function quoted(text: string): string {
  const escaped = (character: string) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(text).replace(UNPRINTABLE, escaped);
}

/** Lines to paste under `panels:`. */
export function panelYaml({ title, sql, view, over }: Panel): string {
  const text = sql.search(UNPRINTABLE) < 0 ? `|\n${sql.trim().replace(/^/gm, '      ')}` : quoted(sql);
  const span = over ? `    over: ${spanText(over / 1000)}\n` : '';
  return `  - title: ${quoted(title)}\n    view: ${view}\n${span}    sql: ${text}\n`;
}

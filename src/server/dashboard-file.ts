// Reads the files that `--dashboard` names.
import { readFile, stat } from 'node:fs/promises';
import { parse } from 'node:path';
import { isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument } from 'yaml';
import { LitetapError, messageOf } from '../base/errors.js';
import { invalid, quote } from '../service/operations/failure.js';
import type { Dashboard, Panel } from '../service/operations/replies.js';
import { classify, splitStatements } from '../sqlite/statements.js';

const VIEWS = ['table', 'number', 'line', 'bars'] as const;
const MOST_PANELS = 100;
const LARGEST_FILE = 2 ** 20;

export async function readDashboards(paths: readonly string[]): Promise<Dashboard[]> {
  const dashboards: Dashboard[] = [];
  for (const path of paths) {
    const dashboard = parseDashboard(path, await readText(path));
    const twin = paths[dashboards.findIndex(({ name }) => name === dashboard.name)];
    if (twin)
      throw invalid(`the dashboards ${twin} and ${path} would both be called ${quote(dashboard.name)}`);
    dashboards.push(dashboard);
  }
  return dashboards;
}

async function readText(path: string): Promise<string> {
  try {
    if ((await stat(path)).size > LARGEST_FILE) throw new Error('it is over the limit of 1 MiB');
    return await readFile(path, 'utf8');
  } catch (cause) {
    throw new LitetapError('INVALID_ARGUMENT', `cannot read the dashboard ${path}: ${messageOf(cause)}`, {
      cause,
    });
  }
}

export function parseDashboard(path: string, source: string): Dashboard {
  const lines = new LineCounter();
  // With the failsafe schema every scalar is text, so that the title 2025.10 keeps its last digit.
  const document = parseDocument(source, { lineCounter: lines, schema: 'failsafe', prettyErrors: false });
  const mistakeAt = (offset: number, message: string) =>
    invalid(`${path}, line ${lines.linePos(offset).line}: ${message}`);
  const mistake = (node: unknown, message: string) =>
    mistakeAt((isNode(node) && node.range?.[0]) || 0, message);
  const [syntaxError] = document.errors;
  if (syntaxError) throw mistakeAt(syntaxError.pos[0], syntaxError.message);

  const resolve = (node: unknown) => (isAlias(node) ? (node.resolve(document) ?? node) : node);
  const fieldsOf = (node: unknown, what: string, known: readonly string[]) => {
    const keys = `${what} has the keys ${known.join(', ')}`;
    if (!isMap(node)) throw mistake(node, keys);
    return new Map(
      node.items.map(({ key, value }) => {
        const name = String(isScalar(key) ? key.value : key);
        // In `{ sql: select a, b from t }` the comma ends the SQL, and the rest is taken for a key.
        const hint = node.flow && value === null ? '; put quotes around text that holds a comma' : '';
        if (!known.includes(name)) throw mistake(key, `there is no key ${quote(name)}: ${keys}${hint}`);
        return [name, resolve(value)];
      }),
    );
  };
  const textOf = (fields: Map<string, unknown>, key: string) => {
    const node = fields.get(key);
    if (node && !isScalar(node)) throw mistake(node, `${key} must be text`);
    return (isScalar(node) && String(node.value ?? '').trim()) || undefined;
  };
  const panelOf = (node: unknown): Panel => {
    const fields = fieldsOf(resolve(node), 'a panel', ['title', 'sql', 'view']);
    const sql = textOf(fields, 'sql') ?? '';
    const count = splitStatements(sql).statements.length;
    if (count !== 1)
      throw mistake(fields.get('sql') ?? node, `a panel needs one statement as its sql, not ${count}`);
    if (classify(sql).travels)
      throw mistake(fields.get('sql'), 'a panel cannot travel in time, as all show one state');
    const named = textOf(fields, 'view') ?? 'table';
    const view = VIEWS.find((known) => known === named);
    if (!view)
      throw mistake(fields.get('view'), `there is no view ${quote(named)}; there are ${VIEWS.join(', ')}`);
    return { title: textOf(fields, 'title') ?? '', sql, view };
  };

  const { name } = parse(path);
  const fields = fieldsOf(document.contents, 'a dashboard', ['title', 'panels']);
  const panels = fields.get('panels');
  if (!isSeq(panels) || panels.items.length === 0 || panels.items.length > MOST_PANELS)
    throw mistake(panels ?? document.contents, `panels must be a list of 1 to ${MOST_PANELS} panels`);
  return { name, title: textOf(fields, 'title') ?? name, panels: panels.items.map(panelOf) };
}

// Reads the files that `--dashboard` names.

import { parse } from 'node:path';
import { invalid, messageOf } from '../base/errors.js';
import { parseDuration } from '../base/parse-time.js';
import type { Dashboard, Panel } from '../service/operations/replies.js';
import { classify, splitStatements } from '../sqlite/statements.js';
import { Section } from './section.js';
import { readTextFile } from './text.js';

const VIEWS = ['table', 'number', 'line', 'bars'] as const;
const MOST_PANELS = 100;

export async function readDashboards(paths: readonly string[]): Promise<Dashboard[]> {
  const dashboards: Dashboard[] = [];
  for (const path of paths) {
    const source = await readTextFile(path).catch((cause: unknown) => {
      throw invalid(messageOf(cause).replace(path, () => `the dashboard ${path}`));
    });
    const dashboard = parseDashboard(path, source);
    const twin = paths[dashboards.findIndex(({ name }) => name === dashboard.name)];
    if (twin) throw invalid(`the dashboards ${twin} and ${path} would both be called "${dashboard.name}"`);
    dashboards.push(dashboard);
  }
  return dashboards;
}

export function parseDashboard(path: string, text: string): Dashboard {
  const root = Section.parse({ text, unset: [] }, path);
  root.keys('a dashboard', ['title', 'panels']);
  const { name } = parse(path);
  const [title, panels] = [root.text('title')?.trim() || name, root.sections('panels')];
  if (panels.length === 0 || panels.length > MOST_PANELS)
    throw root.problem(`panels must be a list of 1 to ${MOST_PANELS} panels`, 'panels');
  return { name, title, panels: panels.map(panelOf) };
}

function panelOf(panel: Section): Panel {
  panel.keys('a panel', ['title', 'sql', 'view', 'over', 'then']);
  const [title = '', sql = '', named = 'table'] = ['title', 'sql', 'view'].map((key) =>
    panel.text(key)?.trim(),
  );
  const count = splitStatements(sql).statements.length;
  if (count !== 1) throw panel.problem(`a panel needs one statement as its sql, not ${count}`, 'sql');
  if (classify(sql).travels)
    throw panel.problem('a panel cannot travel in time, as all show one state', 'sql');
  const view = VIEWS.find((known) => known === named);
  if (!view) throw panel.problem(`there is no view "${named}"; there are ${VIEWS.join(', ')}`, 'view');
  const [span, thenSql] = [panel.text('over'), panel.text('then')];
  const over = span === undefined ? undefined : parseDuration(span);
  if (span !== undefined && !over)
    throw panel.problem('over must be a length of time, such as 1h or 7d', 'over');
  if (over && thenSql) throw panel.problem('a panel takes over or then, not both', 'then');
  return { title, sql, view, ...(over && { over }), ...(thenSql && { thenSql }) };
}

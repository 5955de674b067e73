// node bench/publish.mjs [LABEL]: puts saved results into docs/performance.md. Each table that is named here takes the
// place of the first one under its heading there.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as format from './harness/format.mjs';
import { ROOT } from './harness/paths.mjs';
import { loadResults, OWN_LABEL, resultsOf, SUITES } from './harness/results.mjs';

const TABLES = [
  { suite: 'queries', title: 'Times faster', heading: '# Performance' },
  { suite: 'queries', title: 'Queries', heading: '## Queries' },
  { suite: 'slow-line', title: 'On a slow line', heading: '## On a slow line' },
  { suite: 'runtimes', title: 'Browsers and `registerVfs`', heading: '## Browsers and `registerVfs`' },
];

const [label = OWN_LABEL] = process.argv.slice(2);
const path = join(ROOT, 'docs/performance.md');
let text = readFileSync(path, 'utf8');
for (const { suite, title, heading } of TABLES) {
  const tables = SUITES.get(suite).tables(resultsOf(loadResults(label, suite)));
  const { rows } = tables.find((table) => table.title === title);
  const start = text.indexOf(`${heading}\n`);
  if (start < 0) throw new Error(`docs/performance.md has no heading "${heading}"`);
  const table = format
    .table(rows)
    .replace(/ +\|/g, ' |')
    .replace(/ -+ (?=\|)/g, '---');
  if (rows.length > 0)
    text = text.slice(0, start) + text.slice(start).replace(/^\|.*(\n\|.*)*/m, () => table);
  console.log(`${heading}: ${rows.length > 0 ? `${rows.length} rows` : 'no results, so left as it was'}`);
}
writeFileSync(path, text);

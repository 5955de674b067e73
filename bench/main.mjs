// npm run bench -- [suite…] [--case a,b] [options], which --help lists
//
// A suite is a file in bench/suites/ with two exports:
//
//   cases     a list of `{ id, measure(context) }`. `measure` throws on a wrong answer, and otherwise gives a
//             result that JSON can hold. A case that is `large` needs a dataset of 1 GB or more.
//   tables    turns a list of results into `{ title, rows }`s, the rows' keys being the columns.
//
// harness/context.mjs says what `measure` is given.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { Context } from './harness/context.mjs';
import * as format from './harness/format.mjs';
import { ROOT } from './harness/paths.mjs';
import { markdown, SUITES, saveResult } from './harness/results.mjs';
import { now, SlowS3 } from './harness/slow-s3.mjs';

const RIVALS = ['vfs', 'restore'];

const USAGE = `Usage: npm run bench -- [suite…] [options]

Suites: ${[...SUITES.keys()].join(', ')} (default: all)

  --list                print the cases' names
  --case a,b*           only these cases; a final * matches any ending
  --large               also the cases on 1 GB and 10 GB, which otherwise run only if --case spells them out
  --runs N              a figure is the median of N fresh processes (default 5)
  --limit SECONDS       stop a query here and record it as over the limit (default 40)
  --case-limit SECONDS  end a case here: with fewer runs, or as failed if it has none (default 900)
  --rivals LIST         vfs (litestream-vfs), restore (litestream restore, then native SQLite) or none
                        (default vfs,restore)
  --reuse               take the rivals' figures from an earlier run, where there is one
  --rivals-only         in the queries and slow-line suites, measure only the rivals, for a later --reuse
  --checkout PATH       measure the litetap that is built in another folder
  --label NAME          save the results under this name (default: the checkout's folder's)

Each result is saved as it comes, in .tools/bench/results/NAME/. From those,
node bench/report.mjs prints the tables and node bench/chart.mjs draws the chart.`;

function refuse(problem) {
  console.error(`${problem}\n\n${USAGE}`);
  process.exit(2);
}

function parse() {
  const flag = { type: 'boolean', default: false };
  try {
    return parseArgs({
      allowPositionals: true,
      options: {
        case: { type: 'string' },
        runs: { type: 'string', default: '5' },
        limit: { type: 'string', default: '40' },
        'case-limit': { type: 'string', default: '900' },
        label: { type: 'string' },
        list: flag,
        rivals: { type: 'string', default: RIVALS.join() },
        reuse: flag,
        'rivals-only': flag,
        checkout: { type: 'string', default: ROOT },
        large: flag,
        help: flag,
      },
    });
  } catch (error) {
    return refuse(error.message);
  }
}

const { values, positionals } = parse();
if (values.help) {
  console.log(USAGE);
  process.exit(0);
}
for (const name of positionals) if (!SUITES.has(name)) refuse(`There is no suite named ${name}.`);
for (const name of ['runs', 'limit', 'case-limit']) {
  if (!/^[1-9]\d*$/.test(values[name])) refuse(`--${name} must be a whole number of at least 1.`);
}
const options = {
  runs: Number(values.runs),
  limit: Number(values.limit),
  rivals: values.rivals === 'none' ? [] : values.rivals.split(','),
  reuse: values.reuse,
  rivalsOnly: values['rivals-only'],
  checkout: resolve(values.checkout),
  caseLimit: Number(values['case-limit']),
};
for (const name of options.rivals) if (!RIVALS.includes(name)) refuse(`There is no rival named ${name}.`);
const label = values.label ?? basename(options.checkout);
if (!/^\w[\w.-]*$/.test(label)) refuse('--label takes letters, digits, dots and dashes.');

const named = positionals.length > 0 ? positionals : [...SUITES.keys()];
const suites = named
  .filter((name) => !options.rivalsOnly || ['queries', 'slow-line'].includes(name))
  .map((name) => [name, SUITES.get(name)]);
if (values.list) {
  for (const [name, { cases }] of suites)
    console.log(`${name}: ${cases.map(({ id, large }) => (large ? `${id} (large)` : id)).join(', ')}\n`);
  process.exit(0);
}

const patterns = values.case?.split(',') ?? ['*'];
const matches = (pattern, id) =>
  pattern.endsWith('*') ? id.startsWith(pattern.slice(0, -1)) : id === pattern;
const isWanted = ({ id, large }) =>
  patterns.includes(id) || ((!large || values.large) && patterns.some((pattern) => matches(pattern, id)));
for (const pattern of patterns) {
  if (!suites.some(([, { cases }]) => cases.some(({ id }) => matches(pattern, id))))
    refuse(`No case is named ${pattern}. --list prints their names.`);
}
if (!existsSync(join(options.checkout, 'dist/index.js'))) {
  refuse(`There is no build in ${options.checkout}: run "npm run build" there.`);
}

execFileSync('bash', ['.ci/install.sh', 'litestream', 'peer'], {
  cwd: ROOT,
  stdio: ['ignore', 'ignore', 'inherit'],
});

const s3 = await SlowS3.start();
for (const [name, suite] of suites) {
  const records = [];
  for (const { id, measure } of suite.cases.filter(isWanted)) {
    const [context, start] = [new Context(s3, options), now()];
    const outcome = await measure(context).then(
      (result) => ({ result }),
      (error) => ({ failure: error.message }),
    );
    context.removeScratch();
    console.error(
      `  ${id}, in ${format.time(now() - start)}: ${outcome.failure ? `FAILED: ${outcome.failure}` : 'done'}`,
    );
    // A wrong answer or a crash is a failure. A missed target is not.
    if (outcome.failure) process.exitCode = 1;
    if (!options.rivalsOnly) records.push(saveResult(label, name, { id, options, ...outcome }));
  }
  if (records.length > 0) console.log(markdown(suite, records));
}
s3.stop();

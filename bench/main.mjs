// npm run bench -- [suite…] [--case a,b] [options], which --help lists
//
// A suite is a file in bench/suites/ with `export default async function (context)`:
//
//   if (!context.wants('restore')) return;             // honours --case
//   const shop = await context.dataset('shop');        // { url, folder, database, bytes, … }
//   const run = await context.median(() => context.run(process.execPath, [context.cli, 'restore', shop.url]));
//   context.table('Restore', [{ case: 'restore', time: format.time(run.ms), ...run.traffic }]);
//
// harness/context.mjs describes the rest, and `format` is harness/format.mjs. Results go to
// .tools/bench/results/<suite>.json.
import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { Context, matches } from './harness/context.mjs';
import { ROOT } from './harness/paths.mjs';
import { SlowS3 } from './harness/slow-s3.mjs';

const known = readdirSync(new URL('suites', import.meta.url))
  .filter((file) => file.endsWith('.mjs'))
  .map((file) => file.slice(0, -'.mjs'.length));

const RIVALS = ['vfs', 'restore'];

const USAGE = `Usage: npm run bench -- [suite…] [options]

Suites: ${known.join(', ')} (default: all)

  --case a,b*       only these cases; a final * matches any ending
  --runs N          a figure is the median of N fresh processes (default 5)
  --limit SECONDS   stop a query here and record it as over the limit (default 40)
  --rivals LIST     vfs (litestream-vfs), restore (litestream restore, then native SQLite) or none
                    (default vfs,restore)
  --reuse           take the rivals' figures from an earlier run, where there is one
  --rivals-only     in the queries suite, measure only the rivals, for a later --reuse
  --checkout PATH   measure the litetap that is built in another folder
  --large           also run the cases on 1 GB and 10 GB, which otherwise run only if --case names them`;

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
for (const name of positionals) if (!known.includes(name)) refuse(`There is no suite named ${name}.`);
for (const name of ['runs', 'limit']) {
  if (!/^[1-9]\d*$/.test(values[name])) refuse(`--${name} must be a whole number of at least 1.`);
}
const options = {
  cases: values.case?.split(','),
  runs: Number(values.runs),
  limit: Number(values.limit),
  rivals: values.rivals === 'none' ? [] : values.rivals.split(','),
  reuse: values.reuse,
  rivalsOnly: values['rivals-only'],
  checkout: resolve(values.checkout),
  large: values.large,
};
for (const name of options.rivals) if (!RIVALS.includes(name)) refuse(`There is no rival named ${name}.`);
if (!existsSync(join(options.checkout, 'dist/index.js'))) {
  refuse(`There is no build in ${options.checkout}: run "npm run build" there.`);
}

execFileSync('bash', ['.ci/install.sh', 'litestream', 'peer'], {
  cwd: ROOT,
  stdio: ['ignore', 'ignore', 'inherit'],
});

const s3 = await SlowS3.start();
const chosen = positionals.length > 0 ? positionals : known;
const offered = new Set();
for (const name of options.rivalsOnly ? ['queries'] : chosen) {
  const context = new Context(name, s3, options);
  try {
    const suite = await import(`./suites/${name}.mjs`);
    await suite.default(context);
  } catch (error) {
    context.fail(`${name}: ${error.stack}`);
  }
  context.finish();
  for (const id of context.offered) offered.add(id);
}
s3.stop();

const unknown = options.cases?.filter((pattern) => ![...offered].some((id) => matches(pattern, id))) ?? [];
if (unknown.length > 0)
  refuse(`No case is named ${unknown.join(' or ')}. Cases: ${[...offered].join(', ')}.`);

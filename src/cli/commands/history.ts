import { type Command, Option } from 'commander';
import type { Finding, HistoryOptions } from '../../service/history/api.js';
import { findPoint, history, queryHistory } from '../../service/index.js';
import { printJsonItems, printTable, toJson } from '../backup/lists.js';
import { BackupTask, describePoint } from '../backup/task.js';
import { addFormatOptions, type FormatFlags } from '../output/formats.js';
import { plural } from '../output/units.js';
import { examples } from '../program.js';
import { addCacheOptions, type ReplicaFlags, sqlCommand } from '../replica.js';

interface Flags extends ReplicaFlags, FormatFlags {
  readonly since?: string;
  readonly until?: string;
  readonly sql?: string;
  readonly find?: string;
}

const ASSUMPTION = 'This is a binary search: it assumes that once the condition holds, it goes on holding.';

export function register(program: Command): void {
  const command = sqlCommand(program, 'history')
    .description('list the points that can be read, or find when something changed')
    .option('--since <point>', "leave out earlier points: '2 hours ago', '2025-03-09 14:05', txid:1f")
    .option('--until <point>', 'leave out later points')
    .option('--sql <query>', 'print the result of a query at each point where it changes')
    .addOption(
      new Option('--find <condition>', 'find the first point at which a condition holds').conflicts('sql'),
    );
  addCacheOptions(addFormatOptions(command))
    .addHelpText(
      'after',
      examples(
        `litetap history s3://backups/app.db --since '1 hour ago'`,
        `litetap history s3://backups/app.db --sql 'select status from orders where id = 42'`,
        `litetap history s3://backups/app.db --find 'not exists (select 1 from orders where id = 42)'`,
      ),
    )
    .action((url: string | undefined, flags: Flags) =>
      BackupTask.run(url, flags, (job) => {
        const options = { ...job.options, since: flags.since, until: flags.until };
        if (flags.find !== undefined) return printFinding(job, flags.find, options, flags);
        return flags.sql === undefined
          ? printPoints(job, options, flags)
          : printResults(job, flags.sql, options, flags);
      }),
    );
}

const isJson = ({ format }: Flags) => format === 'json' || format === 'ndjson';

async function printPoints(job: BackupTask, options: HistoryOptions, flags: Flags): Promise<void> {
  const points = history(job.source, options);
  if (isJson(flags)) return printJsonItems(job, points, flags.format);
  const columns = ['time', 'txid', 'pages changed', 'size', 'level'];
  async function* rows() {
    for await (const { time, txid, pagesChanged, size, level } of points)
      yield { columns, cells: [time, txid, pagesChanged, size, level] };
  }
  if ((await printTable(job, rows(), flags)) === 0) await job.note('no points in that span of time');
}

async function printResults(
  job: BackupTask,
  sql: string,
  options: HistoryOptions,
  flags: Flags,
): Promise<void> {
  const results = queryHistory(job.source, sql, options);
  if (isJson(flags)) return printJsonItems(job, results, flags.format);
  async function* rows() {
    let names: string[] = [];
    for await (const { time, txid, columns: own, rows, error } of results) {
      if (!error) names = own;
      const columns = ['time', 'txid', ...names];
      for (const row of rows)
        yield { columns, cells: [time, txid, ...names.map((name) => row[name] ?? null)] };
      if (rows.length === 0)
        yield { columns, cells: [time, txid, ...names.map((_, i) => (i ? '' : `(${error ?? 'no rows'})`))] };
    }
  }
  if ((await printTable(job, rows(), flags)) === 0) await job.note('no points in that span of time');
}

async function printFinding(
  job: BackupTask,
  condition: string,
  options: HistoryOptions,
  flags: Flags,
): Promise<void> {
  const finding = await findPoint(job.source, condition, options);
  if (finding.outcome !== 'found') process.exitCode = 1;
  if (isJson(flags)) return job.print(`${toJson(finding)}\n`);
  await job.printLines(describe(finding));
}

function describe({ outcome, first, before, points, probes }: Finding): string[] {
  const [at, previous] = [first, before].map((point) => point && describePoint(point));
  const cost = `It ran at ${probes} of ${plural(points, 'point')}.`;
  if (outcome === 'found')
    return [`holds from       ${at}`, `did not hold at  ${previous}`, `${ASSUMPTION} ${cost}`];
  return [
    outcome === 'always'
      ? `it holds at every point tried, back to the earliest, ${at}`
      : `it does not hold at the newest point, ${previous}; --until stops earlier`,
    `${ASSUMPTION} --sql looks at every point.`,
  ];
}

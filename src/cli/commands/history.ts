import { type Command, Option } from 'commander';
import { describeMerged } from '../../history/merged.js';
import { cellOf, cellsOf } from '../../output/cells.js';
import type {
  Finding,
  FindOptions,
  HistoryOptions,
  HistoryResult,
  QueryHistoryOptions,
} from '../../service/history/api.js';
import { findPoint, history, queryHistory } from '../../service/index.js';
import { printJsonItems, toJson } from '../backup/lists.js';
import { BackupTask, describePoint } from '../backup/task.js';
import { type Line, printLines } from '../history/lines.js';
import { printVersions } from '../history/versions.js';
import { addFormatOptions, type FormatFlags } from '../output/formats.js';
import { plural } from '../output/units.js';
import { collect, duration } from '../parsers.js';
import { examples } from '../program.js';
import { addCacheOptions, type ReplicaFlags, sqlCommand } from '../replica.js';
import { parseParams } from '../sql/params.js';

interface Flags extends ReplicaFlags, FormatFlags {
  readonly since?: string;
  readonly until?: string;
  readonly rows?: string[];
  readonly sql?: string;
  readonly every?: number;
  readonly find?: string;
  readonly before?: string;
  readonly param?: string[];
}

export function register(program: Command): void {
  const command = sqlCommand(program, 'history')
    .description('list the points that can be read, or show when and how something changed')
    .option('--since <point>', "leave out earlier points: '2 hours ago', '2025-03-09 14:05', txid:1f")
    .option('--until <point>', 'leave out later points')
    .addOption(
      new Option(
        '--rows <rows>',
        "print each version of these rows: 'customers where id = 42'; can be repeated",
      )
        .argParser<string[]>(collect)
        .conflicts(['sql', 'find']),
    )
    .option('--sql <query>', 'print the result of a query at each point where it changes')
    .option('--every <duration>', 'with --sql: print it at regular times instead, such as 5m', duration)
    .addOption(
      new Option('--find <condition>', 'find the last point at which a condition came to hold').conflicts(
        'sql',
      ),
    )
    .addOption(
      new Option('--before <point>', 'with --find: go back from this point to an earlier match').conflicts(
        'until',
      ),
    )
    .option(
      '-p, --param <value>',
      'a parameter of --sql or --find, as VALUE or NAME=VALUE; can be repeated',
      collect,
    );
  addCacheOptions(addFormatOptions(command))
    .addHelpText(
      'after',
      examples(
        `litetap history s3://backups/app.db --since '1 hour ago'`,
        `litetap history s3://backups/app.db --rows 'customers where id = 42'`,
        `litetap history s3://backups/app.db --sql 'select count(*) from orders' --every 5m`,
        `litetap history s3://backups/app.db --find 'not exists (select 1 from orders where id = 42)'`,
      ),
    )
    .action((url: string | undefined, flags: Flags) => {
      checkFlags(flags, command);
      return BackupTask.run(url, flags, (job) => {
        const { since, until, rows, sql, every, find, before, param } = flags;
        const options = { ...job.options, since, until, params: param && parseParams(param, false) };
        if (rows) return printVersions(job, rows, options, flags);
        if (find !== undefined) return printFinding(job, find, { ...options, before }, flags);
        if (sql !== undefined)
          return printResults(job, sql, { ...options, every, integers: 'bigint' }, flags);
        return printPoints(job, options, flags);
      });
    });
}

function checkFlags({ sql, every, find, before, param }: Flags, command: Command): void {
  if (every !== undefined && sql === undefined) command.error('error: --every needs --sql');
  if (before !== undefined && find === undefined) command.error('error: --before needs --find');
  if (param && (sql ?? find) === undefined) command.error('error: --param needs --sql or --find');
}

const isJson = ({ format }: Flags) => format === 'json' || format === 'ndjson';

async function printPoints(job: BackupTask, options: HistoryOptions, flags: Flags): Promise<void> {
  const points = history(job.source, options);
  if (isJson(flags)) return printJsonItems(job, points, flags.format);
  const columns = ['pages changed', 'size', 'level'];
  async function* lines(): AsyncGenerator<Line> {
    for await (const point of points)
      yield { ...point, columns, cells: [point.pagesChanged, point.size, point.level] };
  }
  if ((await printLines(job, lines(), flags)) === 0) await job.note('no points in that span of time');
}

async function printResults(
  job: BackupTask,
  sql: string,
  options: QueryHistoryOptions,
  flags: Flags,
): Promise<void> {
  const results = queryHistory(job.source, sql, options);
  const encode = (result: HistoryResult) => toJson({ ...result, rows: result.rows.map(cellsOf) });
  if (isJson(flags)) return printJsonItems(job, results, flags.format, encode);
  async function* lines(): AsyncGenerator<Line> {
    let columns: string[] = [];
    for await (const result of results) {
      const { rows, error } = result;
      if (!error) columns = result.columns;
      for (const row of rows)
        yield { ...result, columns, cells: columns.map((name) => cellOf(row[name] ?? null)) };
      if (rows.length === 0)
        yield { ...result, columns, cells: columns.map(() => null), remark: error ?? 'no rows' };
    }
  }
  if ((await printLines(job, lines(), flags)) === 0)
    await job.note(`no ${options.every ? 'multiple of --every' : 'points'} in that span of time`);
}

async function printFinding(
  job: BackupTask,
  condition: string,
  options: FindOptions,
  flags: Flags,
): Promise<void> {
  const finding = await findPoint(job.source, condition, options);
  if (finding.outcome !== 'found') process.exitCode = 1;
  if (isJson(flags)) return job.print(`${toJson(finding)}\n`);
  await job.printLines(describe(finding, options.before !== undefined));
}

function describe({ outcome, first, before, merged, points, probes }: Finding, isEarlier: boolean): string[] {
  const [at, previous] = [first, before].map((point) => point && describePoint(point));
  const earlier = `--before txid:${before?.txid}`;
  if (outcome === 'always') return [`it holds from the earliest point, ${at}, so no change made it hold`];
  if (outcome === 'never' && isEarlier) return [`it holds at no point up to ${previous}`];
  if (outcome === 'never')
    return [`it does not hold at the newest point, ${previous}; ${earlier} looks for when it last did`];
  return [
    `holds from       ${at}`,
    `did not hold at  ${previous}`,
    ...(merged ? [`The change is somewhere in ${describeMerged(merged)}.`] : []),
    `It had to run at ${probes} of ${plural(points, 'point')}. For an earlier match, add ${earlier}`,
  ];
}

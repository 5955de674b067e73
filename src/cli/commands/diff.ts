import { type Command, InvalidArgumentError, Option } from 'commander';
import type { SqlValue } from '../../client/api.js';
import { mergedWarning } from '../../history/merged.js';
import { escapeLines } from '../../output/escape.js';
import type { ChangesOptions, DiffOptions, DiffSqlOptions } from '../../service/diff/api.js';
import { changes, diff, diffSql } from '../../service/diff/index.js';
import { CHANGE_COLUMNS, changeAsCells, changeAsJson } from '../backup/changes.js';
import { printJsonItems, printTable, toJson } from '../backup/lists.js';
import { BackupTask } from '../backup/task.js';
import { printJson } from '../output/stdout.js';
import { collect, duration } from '../parsers.js';
import { examples } from '../program.js';
import { addPollOption, type ReplicaFlags, sqlCommand } from '../replica.js';
import { parseValue } from '../sql/params.js';

const FORMATS = ['table', 'json', 'ndjson', 'sql'] as const;

interface Flags extends ReplicaFlags {
  readonly from: string;
  readonly to?: string;
  readonly table?: string[];
  readonly rows?: string[];
  readonly related?: boolean;
  readonly link?: string[];
  readonly skipColumn?: string[];
  readonly reverse?: boolean;
  readonly summary?: boolean;
  readonly force?: boolean;
  readonly fill?: Record<string, SqlValue>;
  readonly follow?: boolean;
  readonly format: (typeof FORMATS)[number];
}

export function register(program: Command): void {
  const command = sqlCommand(program, 'diff')
    .description('show what changed between two points, or the SQL that undoes it')
    .requiredOption('--from <point>', "the earlier state: '2 hours ago', '2025-03-09 14:05', txid:1f")
    .option('--to <point>', 'the later state (default: latest)')
    .option('--table <name>', 'only this table; can be given many times', collect)
    .option('--rows <rows>', "only these rows: 'customers where id = 77'; can be given many times", collect)
    .option(
      '--related',
      'with --rows: also the changed rows that refer to them, and the parents that they lack',
    )
    .option(
      '--link <child=parent>',
      'with --related: an undeclared key, as orders.customer_id=customers.id',
      collect,
    )
    .option(
      '--skip-column <table.column>',
      'leave the updates of this column out; can be given many times',
      collect,
    )
    .option('--reverse', 'go from --to back to --from')
    .addOption(new Option('--format <format>', 'how to print changes').choices(FORMATS).default('table'))
    .option('--summary', 'a line for each table, with its counts of inserts, updates and deletes')
    .option('--force', 'with --format sql: leave out the checks that nothing later is lost')
    .option(
      '--fill <column=value>',
      'with --format sql: what restored rows get in a column that was added since; can be given many times',
      addFill,
    )
    .addOption(
      new Option('--follow', 'go on printing changes as they arrive, as ndjson')
        .conflicts(['to', 'reverse', 'summary'])
        .implies({ format: 'ndjson' }),
    )
    .option(
      '--max-lag <duration>',
      'with --follow: fail once the replica has been out of reach for this long',
      duration,
    );
  addPollOption(command)
    .addHelpText(
      'after',
      examples(
        `litetap diff s3://backups/app.db --from '1 hour ago' --summary`,
        `litetap diff s3://backups/app.db --from '1 hour ago' --table orders`,
        'litetap diff s3://backups/app.db --from txid:2a --to txid:2b --reverse --format sql > undo.sql',
        `litetap diff s3://backups/app.db --from txid:2a --to txid:2b --reverse --format sql --rows 'customers where id = 77' --related`,
        'litetap diff s3://backups/app.db --from latest --follow --format ndjson',
      ),
    )
    .action((url: string | undefined, flags: Flags) => {
      checkFlags(flags, command);
      return BackupTask.run(url, flags, (job) => {
        const { from, to, rows, related, reverse, format, force, fill } = flags;
        const selection = {
          tables: flags.table,
          rows,
          related,
          links: flags.link,
          skipColumns: flags.skipColumn,
        };
        const options: DiffSqlOptions = {
          ...job.options,
          ...selection,
          from,
          to,
          reverse,
          force,
          fill,
          integers: 'bigint',
        };
        if (flags.follow) return printFeed(job, options);
        if (flags.summary) return printSummary(job, options, format);
        if (format === 'sql') return printSql(job, options);
        if (format === 'table') return printChanges(job, options);
        return printJsonItems(job, diff(job.source, options), format, changeAsJson);
      });
    });
}

function addFill(text: string, earlier: Flags['fill']): Flags['fill'] {
  const at = text.indexOf('=');
  if (at < 0) throw new InvalidArgumentError('Write it as orders.currency=EUR.');
  return { ...earlier, [text.slice(0, at)]: parseValue(text.slice(at + 1)) };
}

function checkFlags(
  { format, rows, related, link, force, fill, follow, maxLag, pollInterval }: Flags,
  command: Command,
): void {
  if (related && !rows) command.error('error: --related needs --rows');
  if (link && !related) command.error('error: --link needs --related');
  if (force && format !== 'sql') command.error('error: --force needs --format sql');
  if (fill && format !== 'sql') command.error('error: --fill needs --format sql');
  if (follow && format !== 'ndjson') command.error('error: --follow prints only --format ndjson');
  if (!follow && (maxLag ?? pollInterval) !== undefined)
    command.error('error: --max-lag and --poll-interval need --follow');
}

async function printFeed(job: BackupTask, options: ChangesOptions): Promise<void> {
  for await (const event of changes(job.source, options)) {
    // Its count is no REAL, whatever a row's numbers are.
    await job.print(`${event.type === 'commit' ? toJson(event) : changeAsJson(event)}\n`);
    if (event.type === 'commit') await job.flush();
  }
}

async function printSummary(job: BackupTask, options: DiffOptions, format: Flags['format']): Promise<void> {
  const { diffSummary } = await import('../../service/diff/diff.js');
  const summary = await diffSummary(job.source, options, format === 'sql');
  if (format === 'json') return job.flush().then(() => printJson(summary));
  if (format === 'ndjson') {
    for (const item of [...summary.schema, ...summary.tables]) await job.print(`${toJson(item)}\n`);
    return;
  }
  async function* rows() {
    const columns = ['table', 'inserts', 'updates', 'deletes'];
    for (const { table, inserts, updates, deletes } of summary.tables)
      yield { columns, cells: [table, inserts, updates, deletes] };
  }
  await printTable(job, rows(), { format: 'table' });
  const schema = summary.schema.map(({ type, object, name }) => `${type} ${object} ${name}`);
  if (schema.length > 0) await job.printLines([...(summary.tables.length > 0 ? [''] : []), ...schema]);
  else if (summary.tables.length === 0) await job.note('no changes');
  if (summary.merged) await job.note(mergedWarning(summary.merged));
}

async function printSql(job: BackupTask, options: DiffSqlOptions): Promise<void> {
  // Values are safe as they are, but names and definitions can only be made so by altering them.
  for await (const line of diffSql(job.source, options))
    await job.print(`${process.stdout.isTTY ? escapeLines(line) : line}\n`);
}

async function printChanges(job: BackupTask, options: DiffOptions): Promise<void> {
  const counts = { 'in the schema': 0, inserted: 0, updated: 0, deleted: 0 };
  const verbs = { insert: 'inserted', update: 'updated', delete: 'deleted' } as const;
  async function* rows() {
    for await (const change of diff(job.source, options)) {
      counts['table' in change ? verbs[change.type] : 'in the schema']++;
      yield { columns: CHANGE_COLUMNS, cells: changeAsCells(change) };
    }
  }
  await printTable(job, rows(), { format: 'table' });
  const found = Object.entries(counts).flatMap(([what, count]) =>
    count ? `${count.toLocaleString('en-US')} ${what}` : [],
  );
  await job.note(found.length > 0 ? `changes: ${found.join(', ')}` : 'no changes');
}

import { type Command, Option } from 'commander';
import type { DiffOptions } from '../../backup/diff/api.js';
import { diff, diffSql } from '../../backup/diff/index.js';
import { escapeLines } from '../../output/escape.js';
import { CHANGE_COLUMNS, changeAsCells, changeAsJson } from '../backup/changes.js';
import { printJsonItems, printTable } from '../backup/lists.js';
import { BackupTask } from '../backup/task.js';
import { collect } from '../parsers.js';
import { examples } from '../program.js';
import { type ReplicaFlags, sqlCommand } from '../replica.js';

const FORMATS = ['table', 'json', 'ndjson', 'sql'] as const;

interface Flags extends ReplicaFlags {
  readonly from: string;
  readonly to?: string;
  readonly table?: string[];
  readonly reverse?: boolean;
  readonly format: (typeof FORMATS)[number];
}

export function register(program: Command): void {
  sqlCommand(program, 'diff')
    .description('show what changed between two points, or the SQL that undoes it')
    .requiredOption('--from <point>', "the earlier state: '2 hours ago', '2025-03-09 14:05', txid:1f")
    .option('--to <point>', 'the later state (default: latest)')
    .option('--table <name>', 'only this table; can be given many times', collect)
    .option('--reverse', 'go from --to back to --from')
    .addOption(new Option('--format <format>', 'how to print changes').choices(FORMATS).default('table'))
    .addHelpText(
      'after',
      examples(
        `litetap diff s3://backups/app.db --from '1 hour ago' --table orders`,
        'litetap diff s3://backups/app.db --from txid:2a --to txid:2b --reverse --format sql > undo.sql',
      ),
    )
    .action((url: string | undefined, flags: Flags) =>
      BackupTask.run(url, flags, (job) => {
        const { from, to, table: tables, reverse, format } = flags;
        const options: DiffOptions = { ...job.options, from, to, tables, reverse, integers: 'bigint' };
        if (format === 'sql') return printSql(job, options);
        if (format === 'table') return printChanges(job, options);
        return printJsonItems(job, diff(job.source, options), format, changeAsJson);
      }),
    );
}

async function printSql(job: BackupTask, options: DiffOptions): Promise<void> {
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

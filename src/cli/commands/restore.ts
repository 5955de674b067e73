import { type Command, Option } from 'commander';
import type { RestoreResult } from '../../restore/api.js';
import { followRestore, planRestore, restore } from '../../service/index.js';
import { addReportFormat, BackupTask, describePoint, type ReportFlags } from '../backup/task.js';
import { printJson } from '../output/stdout.js';
import { formatBytes, plural } from '../output/units.js';
import { duration } from '../parsers.js';
import { examples } from '../program.js';
import { addPointOptions, patiently, type ReplicaFlags, sqlCommand } from '../replica.js';

interface Flags extends ReplicaFlags, ReportFlags {
  readonly output?: string;
  readonly force?: boolean;
  readonly ifNotExists?: boolean;
  readonly ifReplicaExists?: boolean;
  readonly integrityCheck?: 'none' | 'quick' | 'full';
  readonly dryRun?: boolean;
  readonly follow?: boolean;
  readonly interval?: number;
}

export function register(program: Command): void {
  const command = sqlCommand(program, 'restore')
    .description('write the database to a file: whole and checked, or not at all')
    .option('-o, --output <file>', "the file to write (default: the database's path in litestream.yml)")
    .option('--force', 'replace the file if it exists; nothing may be writing to it')
    .addOption(new Option('--if-not-exists', 'do nothing if the file exists').conflicts('force'))
    .option('--if-replica-exists', 'do nothing if there is no backup yet')
    .addOption(
      new Option(
        '--integrity-check <level>',
        'check the database before it gets its name; quick is the same as full',
      ).choices(['none', 'quick', 'full']),
    )
    .option('--dry-run', 'show the point and the files that it takes, and write nothing');
  addReportFormat(addPointOptions(command))
    .optionsGroup('Following:')
    .addOption(
      new Option('-f, --follow', 'keep the file current until stopped').conflicts([
        'at',
        'txid',
        'ifNotExists',
        'ifReplicaExists',
        'dryRun',
      ]),
    )
    .option('--interval <duration>', 'time between updates (default: 1s)', duration)
    .option('--max-lag <duration>', 'fail once the file may be this far behind', duration)
    .addHelpText(
      'after',
      examples(
        'litetap restore s3://backups/app.db -o app.db',
        `litetap restore s3://backups/app.db -o before.db --at '2 hours ago'`,
        'litetap restore s3://backups/app.db -o dashboard.db --follow --interval 10s',
      ),
    )
    .action((url: string | undefined, flags: Flags) =>
      BackupTask.run(url, flags.follow ? patiently(flags) : flags, (task) => run(command, task, url, flags)),
    );
}

async function run(command: Command, task: BackupTask, url: string | undefined, flags: Flags): Promise<void> {
  const { follow, force, ifNotExists, ifReplicaExists, interval, maxLag, format } = flags;
  if (!follow && (interval ?? maxLag) !== undefined) command.error('--interval and --max-lag need --follow');
  const integrityCheck = (flags.integrityCheck ?? 'none') !== 'none';
  if (follow && integrityCheck) command.error('--integrity-check cannot be used with --follow');
  if (flags.dryRun) return printPlan(task, flags);
  // A URL stays as it is, so any other argument was a database's path in the configuration.
  const output = flags.output ?? (url !== task.source ? url : undefined);
  if (output === undefined) command.error("required option '-o, --output <file>' not specified");

  if (follow) {
    for await (const result of followRestore(task.source, output, {
      ...task.options,
      force,
      interval,
      maxLag,
    }))
      await task.printLines([format === 'json' ? JSON.stringify(result) : describe(result)]);
    return;
  }
  const result = await restore(task.source, output, {
    ...task.options,
    force,
    ifNotExists,
    ifReplicaExists,
    integrityCheck,
  });
  await task.flush();
  await (format === 'json' ? printJson(result) : task.printLines([describe(result)]));
}

function describe(result: RestoreResult): string {
  if (result.restored)
    return `restored ${describePoint(result)} to ${result.path}, ${formatBytes(result.size)}`;
  return result.noReplica
    ? `nothing was restored: ${result.noReplica}`
    : `${result.path} exists, so nothing was restored`;
}

async function printPlan(task: BackupTask, { format }: Flags): Promise<void> {
  const plan = await planRestore(task.source, task.options);
  if (format === 'json') return printJson(plan);
  await task.printLines([
    `would restore ${describePoint(plan)} from ${plural(plan.files.length, 'file')}, ${formatBytes(plan.bytes)}`,
    ...plan.files.map(({ file, size }) => `  ${file}  ${formatBytes(size)}`),
  ]);
}

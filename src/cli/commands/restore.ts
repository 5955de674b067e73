import { type Command, Option } from 'commander';
import { hasCode } from '../../base/errors.js';
import type { Outcome } from '../../directory/api.js';
import type { RestorePlan, RestoreResult } from '../../restore/api.js';
import type { TooYoung } from '../../restore/directory.js';
import { followRestore, planRestore, restore } from '../../service/index.js';
import { successes } from '../backup/outcomes.js';
import { addReportFormat, BackupTask, describePoint, type ReportFlags } from '../backup/task.js';
import { addDirectoryOptions, assertNoDirectory, type DirectoryFlags } from '../directory.js';
import { printJson } from '../output/stdout.js';
import { formatBytes, plural } from '../output/units.js';
import { duration } from '../parsers.js';
import { examples } from '../program.js';
import { addPointOptions, patiently, type ReplicaFlags, sqlCommand } from '../replica.js';

interface Flags extends ReplicaFlags, ReportFlags, DirectoryFlags {
  readonly output?: string;
  readonly force?: boolean;
  readonly ifNotExists?: boolean;
  readonly ifReplicaExists?: boolean;
  readonly integrityCheck?: 'none' | 'quick' | 'full';
  readonly dryRun?: boolean;
  readonly follow?: boolean;
  readonly inPlace?: boolean;
  readonly interval?: number;
}

export function register(program: Command): void {
  const command = sqlCommand(program, 'restore')
    .description('write the database to a file: whole and checked, or not at all')
    .option(
      '-o, --output <file>',
      'the file to write, or the folder with --all-databases (default: its path in litestream.yml)',
    )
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
  addDirectoryOptions(addReportFormat(addPointOptions(command)), 8)
    .optionsGroup('Following:')
    .addOption(
      new Option('-f, --follow', 'keep the file current until stopped').conflicts([
        'at',
        'txid',
        'ifNotExists',
        'ifReplicaExists',
        'dryRun',
        'allDatabases',
      ]),
    )
    .option(
      '--in-place',
      'write only the changed pages into the file, so that open connections see each update',
    )
    .option('--interval <duration>', 'time between updates (default: 1s)', duration)
    .option('--max-lag <duration>', 'fail once the file may be this far behind', duration)
    .addHelpText(
      'after',
      examples(
        'litetap restore s3://backups/app.db -o app.db',
        `litetap restore s3://backups/app.db -o before.db --at '2 hours ago'`,
        'litetap restore s3://backups/tenants -o /data/tenants --all-databases',
        'litetap restore s3://backups/app.db -o dashboard.db --follow --in-place',
      ),
    )
    .action((url: string | undefined, flags: Flags) =>
      BackupTask.run(url, flags.follow ? patiently(flags) : flags, (task) => run(command, task, url, flags)),
    );
}

async function run(command: Command, task: BackupTask, url: string | undefined, flags: Flags): Promise<void> {
  const { follow, inPlace, force, ifNotExists, ifReplicaExists, interval, maxLag, format } = flags;
  if (!follow && (inPlace ?? interval ?? maxLag) !== undefined)
    command.error('--in-place, --interval and --max-lag need --follow');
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
      inPlace,
      interval,
      maxLag,
    }))
      await task.printLines([format === 'json' ? JSON.stringify(result) : describe(result)]);
    return;
  }
  const options = { ...task.options, force, ifNotExists, ifReplicaExists, integrityCheck };
  if (flags.allDatabases) {
    const { restoreAll } = await import('../../restore/directory.js');
    try {
      return await printEach(task, restoreAll(task.source, output, options), flags);
    } catch (error) {
      if (!ifReplicaExists || !hasCode(error, 'REPLICA_EMPTY')) throw error;
      return task.printLines([format === 'json' ? '[]' : `nothing was restored: ${error.message}`]);
    }
  }
  const result = await restore(task.source, output, options);
  if (!result.restored && result.noReplica) await assertNoDirectory(task);
  await task.flush();
  await (format === 'json' ? printJson(result) : task.printLines([describe(result)]));
}

type Result = RestoreResult | RestorePlan | TooYoung;

function describe(result: Result): string {
  if ('files' in result)
    return `would restore ${describePoint(result)} from ${plural(result.files.length, 'file')}, ${formatBytes(result.bytes)}`;
  if ('begins' in result) return `left out, as its backup begins later, at ${result.begins}`;
  if (result.restored)
    return `restored ${describePoint(result)} to ${result.path}, ${formatBytes(result.size)}`;
  return result.noReplica
    ? `nothing was restored: ${result.noReplica}`
    : `${result.path} exists, so nothing was restored`;
}

async function printEach(
  task: BackupTask,
  outcomes: AsyncIterable<Outcome<Result>>,
  { format }: Flags,
): Promise<void> {
  let [count, size] = [0, 0];
  for await (const result of successes(task, outcomes, format)) {
    await task.printLines([`${result.database}: ${describe(result)}`]);
    if ('size' in result) [count, size] = [count + 1, size + result.size];
  }
  if (count > 0) await task.printLines([`restored ${plural(count, 'database')}, ${formatBytes(size)}`]);
}

async function printPlan(task: BackupTask, flags: Flags): Promise<void> {
  if (flags.allDatabases) {
    const { planRestoreAll } = await import('../../restore/directory.js');
    return printEach(task, planRestoreAll(task.source, task.options), flags);
  }
  const plan = await planRestore(task.source, task.options);
  if (flags.format === 'json') return printJson(plan);
  await task.printLines([
    describe(plan),
    ...plan.files.map(({ file, size }) => `  ${file}  ${formatBytes(size)}`),
  ]);
}

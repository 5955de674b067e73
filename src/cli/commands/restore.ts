import { type Command, Option } from 'commander';
import { restore } from '../../backup/index.js';
import { addReportFormat, BackupTask, describePoint, type ReportFlags } from '../backup/task.js';
import { printJson } from '../output/stdout.js';
import { formatBytes } from '../output/units.js';
import { examples } from '../program.js';
import { addPointOptions, type ReplicaFlags, replicaCommand } from '../replica.js';

interface Flags extends ReplicaFlags, ReportFlags {
  readonly output: string;
  readonly force?: boolean;
  readonly ifNotExists?: boolean;
}

export function register(program: Command): void {
  const command = replicaCommand(program, 'restore')
    .description('write the database to a file: whole and checked, or not at all')
    .requiredOption('-o, --output <file>', 'the file to write')
    .option('--force', 'replace the file if it exists; nothing may have it open')
    .addOption(new Option('--if-not-exists', 'do nothing if the file exists').conflicts('force'));
  addReportFormat(addPointOptions(command))
    .addHelpText(
      'after',
      examples(
        'litetap restore s3://backups/app.db -o app.db',
        `litetap restore s3://backups/app.db -o before.db --at '2 hours ago'`,
      ),
    )
    .action((url: string | undefined, flags: Flags) =>
      BackupTask.run(url, flags, async (task) => {
        const { output, force, ifNotExists } = flags;
        const result = await restore(task.source, output, { ...task.options, force, ifNotExists });
        await task.flush();
        if (flags.format === 'json') return printJson(result);
        await task.printLines([
          result.restored
            ? `restored ${describePoint(result)} to ${result.path}, ${formatBytes(result.size)}`
            : `${result.path} exists, so nothing was restored`,
        ]);
      }),
    );
}

import type { Command } from 'commander';
import { addFormatOptions } from '../output/formats.js';
import { examples } from '../program.js';
import {
  addCacheOptions,
  addPointOptions,
  addPollOption,
  addRoleOptions,
  patiently,
  type ReplicaFlags,
  resolveReplica,
  sqlCommand,
  withDatabase,
} from '../replica.js';
import { addAttachOption } from '../sql/attach.js';
import type { PrintFlags } from '../sql/run.js';

export function register(program: Command): void {
  const command = sqlCommand(program, 'shell').description('explore a replica at a SQL prompt');
  addFormatOptions(addAttachOption(addPointOptions(command))).option(
    '--stats',
    'print what each statement cost',
  );
  addCacheOptions(addPollOption(addRoleOptions(command)))
    .addHelpText(
      'after',
      `${examples(
        'litetap shell s3://backups/app.db',
        `litetap shell --config litestream.yml /data/app.db --at '2 hours ago'`,
      )}\n\nAt the prompt, .help lists the shell's own commands.`,
    )
    .action(async (url: string | undefined, flags: ReplicaFlags & PrintFlags) => {
      const { runShell } = await import('../shell/shell.js');
      const replica = await resolveReplica(url, process.stdin.isTTY ? patiently(flags) : flags);
      await withDatabase(replica, (db) => runShell(db, flags));
    });
}

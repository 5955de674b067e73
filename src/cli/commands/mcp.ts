import { Console } from 'node:console';
import type { Command } from 'commander';
import type { ServiceOptions } from '../../service/operations/limits.js';
import { interruptSignal } from '../interrupt.js';
import { duration } from '../parsers.js';
import { examples } from '../program.js';
import {
  addCacheOptions,
  addRoleOptions,
  type ReplicaFlags,
  resolveReplica,
  sqlCommand,
} from '../replica.js';

type Flags = ReplicaFlags & Pick<ServiceOptions, 'timeout' | 'maxAge'>;

export function register(program: Command): void {
  const command = sqlCommand(program, 'mcp')
    .summary('let an AI assistant read a replica, by the Model Context Protocol')
    .description(
      'Serve a replica, or a directory of them, to an AI assistant by the Model Context Protocol on stdin and stdout.\n' +
        'Without --policy and --role, the assistant can read everything.',
    )
    .option('--timeout <duration>', 'time for one call of a tool; 0 is no limit (default: 30s)', duration)
    .option('--max-age <duration>', 'flag the backup when its newest transaction is older', duration);
  addCacheOptions(addRoleOptions(command))
    .addHelpText('after', examples('litetap mcp s3://backups/app.db --policy access.yml --role support'))
    .action(run);
}

async function run(url: string | undefined, flags: Flags): Promise<void> {
  // Nothing but the protocol may go to stdout, whatever a library logs.
  globalThis.console = new Console(process.stderr);
  const signal = interruptSignal();
  const [{ serveOnStdio }, { source, options, isDirectory }] = await Promise.all([
    import('../../mcp/stdio.js'),
    resolveReplica(url, flags, signal),
  ]);
  const { timeout, maxAge } = flags;
  await serveOnStdio(
    source,
    { ...options, timeout, maxAge, directory: isDirectory || undefined },
    options.role,
    signal,
  );
}

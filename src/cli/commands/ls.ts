import type { Command } from 'commander';
import { throwIfAborted } from '../../base/errors.js';
import type { Cell } from '../../output/cells.js';
import { escapeLine } from '../../output/escape.js';
import {
  addSelectionOptions,
  type DirectoryFlags,
  QUERIES_AT_ONCE,
  selectionOf,
  withDirectory,
} from '../directory.js';
import { interruptSignal } from '../interrupt.js';
import { addFormatOptions, type FormatFlags, printRows } from '../output/formats.js';
import { write } from '../output/stdout.js';
import { examples } from '../program.js';
import { type ReplicaFlags, replicaCommand, resolveReplica } from '../replica.js';
import { printError } from '../report.js';
import { warnIfStale } from '../staleness.js';

interface Flags extends ReplicaFlags, FormatFlags, DirectoryFlags {
  readonly long?: boolean;
}

export function register(program: Command): void {
  const command = replicaCommand(program, 'ls')
    .description('list the databases of a directory replica')
    .option('-l, --long', "add each one's newest TXID, its time and its size in bytes");
  addFormatOptions(addSelectionOptions(command, QUERIES_AT_ONCE))
    .addHelpText(
      'after',
      examples('litetap ls s3://backups/tenants', 'litetap ls --long --config litestream.yml /data/tenants'),
    )
    .action(list);
}

async function list(url: string | undefined, flags: Flags): Promise<void> {
  const { concurrency = QUERIES_AT_ONCE } = flags;
  const signal = interruptSignal();
  const { mapDatabases } = await import('../../directory/index.js');

  await withDirectory(
    await resolveReplica(url, flags, signal),
    { ...selectionOf(flags), maxOpen: concurrency },
    async (directory, names) => {
      const describe = async (name: string): Promise<Cell[]> => {
        const db = await directory.open(name, { signal });
        const { txid, dataTime, pageCount, pageSize } = db.status();
        warnIfStale(db, name)();
        await db.close();
        return [name, txid, dataTime, pageCount * pageSize];
      };
      async function* details(): AsyncGenerator<Cell[]> {
        for await (const outcome of mapDatabases(names, describe, { concurrency, signal })) {
          throwIfAborted(signal);
          if (!outcome.ok) {
            printError(outcome.error, outcome.database);
            process.exitCode = 1;
          }
          yield outcome.ok ? outcome.value : [outcome.database, null, null, null];
        }
      }
      if (flags.long) await printRows(['database', 'txid', 'time', 'size'], details(), flags);
      else if (flags.format === 'table') await write(names.map((name) => `${escapeLine(name)}\n`).join(''));
      else
        await printRows(
          ['database'],
          names.map((name) => [name]),
          flags,
        );
    },
  );
}

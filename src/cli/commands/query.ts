import { type Command, Option } from 'commander';
import { interruptSignal } from '../interrupt.js';
import { addFormatOptions } from '../output/formats.js';
import { duration } from '../parsers.js';
import { examples } from '../program.js';
import {
  addCacheOptions,
  addConcurrencyOption,
  addPointOptions,
  type ReplicaFlags,
  resolveReplica,
  sqlCommand,
  withDatabase,
} from '../replica.js';
import { addAttachOption } from '../sql/attach.js';
import { addSqlInput, readInput, type SqlFlags } from '../sql/input.js';
import { type PrintFlags, printScript } from '../sql/run.js';

interface Flags extends ReplicaFlags, SqlFlags, PrintFlags {
  readonly all?: boolean;
  readonly concurrency: number;
}

export function register(program: Command): void {
  const command = sqlCommand(program, 'query').description('run SQL on a replica and print the rows');
  addFormatOptions(addAttachOption(addPointOptions(addSqlInput(command))))
    .option('--stats', 'print what each statement cost, on stderr')
    .option('--max-lag <duration>', 'fail rather than answer when the last good poll is older', duration)
    .addOption(new Option('--all', 'run on every database of a directory replica').conflicts('txid'));
  addCacheOptions(addConcurrencyOption(command, '--all'))
    .addHelpText(
      'after',
      examples(
        `litetap query s3://backups/app.db 'select * from users where id = ?' --param 7`,
        `litetap query s3://backups/app.db --at yesterday --format csv --file report.sql`,
        `litetap query s3://backups/app.db --attach old='1 hour ago' 'select id from old.items except select id from items'`,
        `litetap query --config litestream.yml /data/app.db 'select count(*) from orders'`,
        `litetap query --all s3://backups/tenants 'select count(*) as users from users'`,
      ),
    )
    .action(query);
}

async function query(first: string | undefined, second: string | undefined, flags: Flags): Promise<void> {
  const { url, script } = await readInput(first, second, flags);
  const signal = interruptSignal();
  const replica = await resolveReplica(url, flags, signal);
  if (!flags.all) return withDatabase(replica, (db) => printScript(db, script, flags, signal));
  const { printAcrossDatabases } = await import('../sql/run-all.js');
  await printAcrossDatabases(replica, script, flags, signal);
}

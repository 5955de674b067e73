import { type Command, Option } from 'commander';
import { invalid } from '../../base/errors.js';
import { addDirectoryOptions, QUERIES_AT_ONCE } from '../directory.js';
import { interruptSignal } from '../interrupt.js';
import { addFormatOptions } from '../output/formats.js';
import { duration } from '../parsers.js';
import { examples } from '../program.js';
import {
  addCacheOptions,
  addPointOptions,
  addRoleOptions,
  type ReplicaFlags,
  resolveReplica,
  sqlCommand,
  withDatabase,
} from '../replica.js';
import { addAttachOption } from '../sql/attach.js';
import { addSqlInput, readInput, type SqlFlags } from '../sql/input.js';
import { printScript } from '../sql/run.js';
import type { AcrossFlags } from '../sql/run-all.js';

interface Flags extends ReplicaFlags, SqlFlags, AcrossFlags {}

export function register(program: Command): void {
  const command = sqlCommand(program, 'query').description('run SQL on a replica and print the rows');
  addFormatOptions(addAttachOption(addPointOptions(addSqlInput(command))))
    .option('--stats', 'print what each statement cost, on stderr')
    .option('--max-lag <duration>', 'fail rather than answer when the last good poll is older', duration);
  const then = new Option(
    '--then <sql>',
    "one answer: run this on the table results, which holds every database's rows",
  );
  then.attributeName = () => 'thenSql';
  addDirectoryOptions(command, QUERIES_AT_ONCE, 'then')
    .addOption(new Option('--all', 'the same as --all-databases').implies({ allDatabases: true }))
    .addOption(then)
    .option('--partial', 'with --then: answer from the rest if some databases fail');
  addCacheOptions(addRoleOptions(command))
    .addHelpText(
      'after',
      examples(
        `litetap query s3://backups/app.db 'select * from users where id = ?' --param 7`,
        `litetap query s3://backups/app.db --at yesterday --format csv --file report.sql`,
        `litetap query s3://backups/app.db --attach old='1 hour ago' 'select id from old.items except select id from items'`,
        `litetap query --config litestream.yml /data/app.db 'select count(*) from orders'`,
        `litetap query --all-databases s3://backups/tenants 'select count(*) as n from users' --then 'select sum(n) from results'`,
      ),
    )
    .action(query);
}

async function query(first: string | undefined, second: string | undefined, flags: Flags): Promise<void> {
  if (flags.partial && flags.thenSql === undefined) throw invalid('--partial needs --then');
  const { url, script } = await readInput(first, second, flags);
  const signal = interruptSignal();
  const replica = await resolveReplica(url, flags, signal);
  if (!flags.allDatabases) return withDatabase(replica, (db) => printScript(db, script, flags, signal));
  const { printAcrossDatabases } = await import('../sql/run-all.js');
  await printAcrossDatabases(replica, script, flags, signal);
}

import { type Command, Option } from 'commander';
import type { ExportFormat } from '../../export/api.js';
import { exportAll, exportDatabase } from '../../service/index.js';
import { BackupTask, describePoint } from '../backup/task.js';
import { addDirectoryOptions, type DirectoryFlags } from '../directory.js';
import { plural } from '../output/units.js';
import { collect } from '../parsers.js';
import { examples } from '../program.js';
import {
  addCacheOptions,
  addPointOptions,
  addRoleOptions,
  type ReplicaFlags,
  sqlCommand,
} from '../replica.js';
import { warn } from '../report.js';

interface Flags extends ReplicaFlags, DirectoryFlags {
  readonly output: string;
  readonly format?: ExportFormat;
  readonly table?: readonly string[];
  readonly sql?: string;
  readonly rows?: readonly string[];
  readonly related?: boolean;
  readonly link?: readonly string[];
  readonly csvGuard: boolean;
  readonly force?: boolean;
}

export function register(program: Command): void {
  const command = sqlCommand(program, 'export')
    .description('copy tables or rows to Parquet, CSV, NDJSON or a new SQLite file, at one TXID')
    .requiredOption(
      '-o, --output <path>',
      'a file such as dev.db or orders.csv, or a folder for a file a table',
    )
    .addOption(
      new Option('--format <format>', "default: what the output's name ends in, or else parquet").choices([
        'sqlite',
        'parquet',
        'csv',
        'ndjson',
      ]),
    )
    .option('--force', 'replace an earlier export')
    .option('--no-csv-guard', "do not put ' before CSV text that a spreadsheet would run as a formula");
  addPointOptions(command)
    .optionsGroup('What to export (default: everything):')
    .option('--table <name>', 'only this table or view; repeat for more', collect)
    .addOption(new Option('--sql <query>', 'the rows of one query').conflicts(['table', 'rows']))
    .option('--rows <rows>', "only these rows: 'customers where id = 42'; repeat for more", collect)
    .option('--related', 'with --rows: also the rows that refer to those, and the parents that all need')
    .option(
      '--link <link>',
      'with --related: a key that is not declared, as orders.customer_id=customers.id',
      collect,
    );
  addCacheOptions(addDirectoryOptions(addRoleOptions(command), 4))
    .addHelpText(
      'after',
      examples(
        'litetap export s3://backups/app.db -o warehouse/ --format parquet',
        `litetap export s3://backups/app.db -o paid.csv --sql "select * from orders where status = 'paid'"`,
        `litetap export s3://backups/app.db -o c42.db --at yesterday --rows 'customers where id = 42' --related`,
      ),
    )
    .action((url: string | undefined, flags: Flags) =>
      BackupTask.run(url, flags, (task) => run(task, flags)),
    );
}

async function run(task: BackupTask, flags: Flags): Promise<void> {
  const { output, format, table: tables, sql, rows, related, link: links, csvGuard, force } = flags;
  const options = { ...task.options, format, tables, sql, rows, related, links, csvGuard, force };
  const results = flags.allDatabases
    ? (await exportAll(task.source, output, options)).databases
    : [{ database: undefined, ...(await exportDatabase(task.source, output, options)) }];
  await task.flush();
  for (const { database, warnings } of results)
    for (const warning of warnings) warn(database === undefined ? warning : `${database}: ${warning}`);
  const written = results.flatMap((result) => result.tables);
  const count = written.reduce((sum, table) => sum + table.rows, 0);
  const size = `${plural(count, 'row')} in ${plural(new Set(written.map(({ name }) => name)).size, 'table')}`;
  const what = flags.allDatabases ? plural(results.length, 'database') : results.map(describePoint).join();
  await task.printLines([`exported ${what} to ${output}: ${size}`]);
}

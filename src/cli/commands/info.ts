import type { Command } from 'commander';
import { describeTxids } from '../../base/txid.js';
import type { Cell } from '../../output/cells.js';
import { info } from '../../service/index.js';
import type { InfoOptions, ReplicaInfo, TableCost } from '../../service/info-api.js';
import { successes } from '../backup/outcomes.js';
import { addReportFormat, BackupTask, describeAge, describePoint, type ReportFlags } from '../backup/task.js';
import { addDirectoryOptions, type DirectoryFlags, QUERIES_AT_ONCE } from '../directory.js';
import { printRows } from '../output/formats.js';
import { printJson, write } from '../output/stdout.js';
import { formatBytes, plural } from '../output/units.js';
import { examples } from '../program.js';
import { type ReplicaFlags, replicaCommand } from '../replica.js';

interface Flags extends ReplicaFlags, ReportFlags, DirectoryFlags, Pick<InfoOptions, 'byTable' | 'since'> {
  readonly files?: boolean;
}

export function register(program: Command): void {
  const command = addReportFormat(replicaCommand(program, 'info'))
    .description('show what a replica holds, and how far back it goes')
    .option('--files', 'also list each LTX file, with its time and size')
    .option('--by-table', "show each table's size, and the bytes of backup that its changes caused")
    .option('--since <point>', 'with --by-table: count only what came after a time, or txid:HEX');
  addDirectoryOptions(command, QUERIES_AT_ONCE)
    .addHelpText(
      'after',
      examples(
        'litetap info s3://backups/app.db',
        'litetap info s3://backups/app.db --by-table --since yesterday',
        'litetap info s3://backups/tenants --all-databases',
      ),
    )
    .action((url: string | undefined, flags: Flags) => {
      const { files: listFiles, byTable, since, format } = flags;
      if (since !== undefined && !byTable) command.error('--since needs --by-table');
      return BackupTask.run(url, flags, async (task) => {
        const options = { ...task.options, listFiles, byTable, since };
        if (flags.allDatabases) return printDirectory(task, options, flags);
        const found = await info(task.source, options);
        await task.flush();
        if (format === 'json') return printJson(found);
        await task.printLines(facts(found).map(([name, value]) => `${name.padEnd(10)}${value}`));
        for (const table of tablesOf(found)) await printSection(table);
        await printCosts(found.tables ?? []);
      });
    });
}

async function printDirectory(task: BackupTask, options: InfoOptions, { format }: Flags): Promise<void> {
  const { infoAll } = await import('../../service/info.js');
  const all: (ReplicaInfo & { database: string })[] = [];
  for await (const result of successes(task, infoAll(task.source, options), format)) all.push(result);
  if (all.length === 0) return;
  const line = (database: string, some: readonly ReplicaInfo[]) => {
    const sum = (of: (found: ReplicaInfo) => number) => some.reduce((total, found) => total + of(found), 0);
    const age = some.reduce((oldest, { newest }) => Math.max(oldest, newest?.age ?? Infinity), 0);
    return {
      database,
      age: Number.isFinite(age) ? describeAge(age) : 'unknown',
      size: some.every(({ size }) => size === null) ? 'unknown' : formatBytes(sum(({ size }) => size ?? 0)),
      stored: formatBytes(sum(({ bytes }) => bytes)),
      gaps: sum(({ gaps }) => gaps.length),
    };
  };
  await printSection(
    all.map((found) => line(found.database, [found])),
    '',
  );
  const { age, size, stored, gaps } = line('', all);
  await task.printLines([
    ...all.flatMap(({ database, problems }) => problems.map((problem) => `${database}: ${problem}`)),
    `${plural(all.length, 'database')}: size ${size}, stored ${stored}, ${plural(gaps, 'gap')}, greatest age ${age}`,
  ]);
  const ledger = new (await import('../../service/by-table/costs.js')).Ledger();
  for (const row of all.flatMap(({ tables = [] }) => tables)) ledger.add(row, row);
  await printCosts(ledger.rows());
}

async function printCosts(tables: readonly TableCost[]): Promise<void> {
  const total = tables.reduce((sum, { bytes }) => sum + bytes, 0);
  await printSection(
    tables.map(({ name, type, table, size, bytes, estimated }) => ({
      name,
      kind: type === 'other' ? '' : table === name ? type : `${type} of ${table}`,
      'size now': `${estimated ? '~' : ''}${formatBytes(size)}`,
      backup: `${estimated ? '~' : ''}${formatBytes(bytes)}`,
      share: `${Math.round((100 * bytes) / (total || 1))}%`,
    })),
  );
  if (tables.some(({ estimated }) => estimated)) await write('~ marks an estimate.\n');
}

function facts(found: ReplicaInfo): [string, string][] {
  const { newest, earliest, size, pageSize, gaps } = found;
  const span =
    newest && earliest
      ? `, ${describeAge((Date.parse(newest.time) - Date.parse(earliest.time)) / 1000)} before that`
      : '';
  const pages =
    size !== null &&
    pageSize !== null &&
    `${formatBytes(size)}, ${plural(size / pageSize, 'page')} of ${pageSize} bytes`;
  const holes = gaps.map(({ from, to }) => (from.includes('/') ? from : describeTxids(from, to)));
  return [
    ['replica', `${found.url} (Litestream ${found.format})`],
    ['size', pages || 'unknown'],
    ['newest', newest ? `${describePoint(newest)}, ${describeAge(newest.age)} ago` : 'none can be read'],
    ['earliest', earliest ? `${describePoint(earliest)}${span}` : 'none can be read'],
    [
      'stored',
      `${formatBytes(found.bytes)} in ${plural(found.files, 'file')}, ${plural(found.points, 'point')}`,
    ],
    ['gaps', holes.join(', ') || 'none'],
    ...found.problems.map((problem): [string, string] => ['problem', problem]),
  ];
}

function tablesOf({ levels, generations }: ReplicaInfo): Record<string, Cell>[][] {
  return [
    levels.map(({ level, files, bytes, minTxid: from, maxTxid: to }) => ({
      level: level === 9 ? '9 (snapshots)' : `${level}`,
      files,
      size: formatBytes(bytes),
      from,
      to,
    })),
    levels.flatMap(({ list = [] }) =>
      list.map(({ file, size, time }) => ({ file, size: formatBytes(size), time: time ?? 'unknown' })),
    ),
    generations.map(({ name, snapshots, segments, bytes, from, to }) => ({
      '0.3 generation': name,
      snapshots,
      segments,
      size: formatBytes(bytes),
      from,
      to,
    })),
  ];
}

async function printSection(rows: Record<string, Cell>[], before = '\n'): Promise<void> {
  if (!rows[0]) return;
  await write(before);
  await printRows(Object.keys(rows[0]), rows.map(Object.values), { format: 'table' });
}

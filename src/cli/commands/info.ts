import type { Command } from 'commander';
import { describeTxids } from '../../base/txid.js';
import type { Cell } from '../../output/cells.js';
import { info } from '../../service/index.js';
import type { ReplicaInfo } from '../../service/info-api.js';
import { addReportFormat, BackupTask, describeAge, describePoint, type ReportFlags } from '../backup/task.js';
import { printRows } from '../output/formats.js';
import { printJson, write } from '../output/stdout.js';
import { formatBytes, plural } from '../output/units.js';
import { examples } from '../program.js';
import { type ReplicaFlags, replicaCommand } from '../replica.js';

export function register(program: Command): void {
  addReportFormat(replicaCommand(program, 'info'))
    .description('show what a replica holds, and how far back it goes')
    .option('--files', 'also list each LTX file, with its time and size')
    .addHelpText('after', examples('litetap info s3://backups/app.db'))
    .action((url: string | undefined, flags: ReplicaFlags & ReportFlags & { files?: boolean }) =>
      BackupTask.run(url, flags, async (task) => {
        const found = await info(task.source, { ...task.options, listFiles: flags.files });
        if (flags.format === 'json') return printJson(found);
        await task.printLines(facts(found).map(([name, value]) => `${name.padEnd(10)}${value}`));
        for (const table of tablesOf(found)) await printSection(table);
      }),
    );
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

async function printSection(rows: Record<string, Cell>[]): Promise<void> {
  if (!rows[0]) return;
  await write('\n');
  await printRows(Object.keys(rows[0]), rows.map(Object.values), { format: 'table' });
}

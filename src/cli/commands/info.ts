import type { Command } from 'commander';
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
        await printLevels(found);
        await printFiles(found);
        await printGenerations(found);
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
  const holes = gaps.map(({ from, to }) => {
    if (from.startsWith('generations/')) return from;
    return from === to ? `TXID ${from}` : `TXIDs ${from} to ${to}`;
  });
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

async function printFiles({ levels }: ReplicaInfo): Promise<void> {
  const files = levels.flatMap(({ list = [] }) => list);
  if (files.length === 0) return;
  await write('\n');
  const rows = files.map(({ file, size, time }) => [file, formatBytes(size), time ?? 'unknown']);
  await printRows(['file', 'size', 'time'], rows, { format: 'table' });
}

async function printLevels({ levels }: ReplicaInfo): Promise<void> {
  if (levels.length === 0) return;
  await write('\n');
  await printRows(
    ['level', 'files', 'size', 'from', 'to'],
    levels.map(({ level, files, bytes, minTxid, maxTxid }) => [
      level === 9 ? '9 (snapshots)' : `${level}`,
      files,
      formatBytes(bytes),
      minTxid,
      maxTxid,
    ]),
    { format: 'table' },
  );
}

async function printGenerations({ generations }: ReplicaInfo): Promise<void> {
  if (generations.length === 0) return;
  await write('\n');
  await printRows(
    ['0.3 generation', 'snapshots', 'segments', 'size', 'from', 'to'],
    generations.map(({ name, snapshots, segments, bytes, from, to }) => [
      name,
      snapshots,
      segments,
      formatBytes(bytes),
      from,
      to,
    ]),
    { format: 'table' },
  );
}

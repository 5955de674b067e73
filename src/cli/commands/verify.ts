import { setFlagsFromString } from 'node:v8';
import { type Command, InvalidArgumentError } from 'commander';
import type { VerifyOptions, VerifyReport } from '../../backup/api.js';
import { verify, verifyAll } from '../../backup/index.js';
import { hasCode, LitetapError } from '../../base/errors.js';
import { printJsonItems } from '../backup/lists.js';
import { addReportFormat, BackupTask, describePoint, type ReportFlags } from '../backup/task.js';
import { printJson } from '../output/stdout.js';
import { formatBytes, plural } from '../output/units.js';
import { collect, count, readDuration } from '../parsers.js';
import { examples } from '../program.js';
import { addPointOptions, type ReplicaFlags, sqlCommand } from '../replica.js';
import { printError } from '../report.js';

const [SOUND, UNSOUND, NOT_CHECKED] = [0, 1, 2];

interface Flags extends ReplicaFlags, ReportFlags {
  readonly quick?: boolean;
  readonly all?: boolean;
  readonly maxAge?: number;
  readonly check?: string[];
  readonly allDatabases?: boolean;
  readonly concurrency?: number;
}

export function register(program: Command): void {
  const command = sqlCommand(program, 'verify')
    .description('check that a backup can be restored, without restoring it')
    .option('--quick', 'structure only: the chain of files, their headers and their indexes')
    .option('--all', 'check every retained file, not only those that a restore needs')
    .option('--max-age <duration>', 'fail if the newest transaction is older than this', age)
    .option('--check <sql>', 'a condition that must hold; can be given many times', collect)
    .option('--all-databases', 'check each database of a directory replica')
    .option('--concurrency <n>', 'with --all-databases: databases to check at once (default: 4)', count);
  addReportFormat(addPointOptions(command))
    .addHelpText(
      'after',
      `\nExit status: 0 sound, 1 damaged or stale, 2 could not check.\n${examples(
        'litetap verify s3://backups/app.db --max-age 10m',
        `litetap verify s3://backups/app.db --check 'select count(*) > 1000 from orders'`,
        'litetap verify s3://backups/tenants --all-databases --quick',
      )}`,
    )
    .action(run);
}

/** No timer waits for it, so it may be longer than other durations. */
function age(text: string): number {
  const ms = readDuration(text);
  if (ms === undefined) throw new InvalidArgumentError('Use a duration such as 90s, 10m or 36h.');
  return ms;
}

async function run(url: string | undefined, flags: Flags): Promise<void> {
  const { quick, all, maxAge, check: checks } = flags;
  // Pages stream through faster than V8 cares to free them. This takes about a fifth off the peak memory.
  if (!quick) setFlagsFromString('--optimize-for-size');
  process.exitCode = NOT_CHECKED;
  try {
    await BackupTask.run(url, flags, async (task) => {
      const options = { ...task.options, quick, all, maxAge, checks };
      await (flags.allDatabases ? checkAll : checkOne)(task, options, flags);
    });
  } catch (error) {
    if (hasCode(error, 'ABORTED')) throw error;
    printError(error, 'could not check');
  }
}

async function checkOne(task: BackupTask, options: VerifyOptions, { format }: Flags): Promise<void> {
  const report = await verify(task.source, options);
  await task.flush();
  process.exitCode = report.status === 'sound' ? SOUND : UNSOUND;
  await (format === 'json' ? printJson(report) : task.printLines(describe(report)));
}

async function checkAll(
  task: BackupTask,
  options: VerifyOptions,
  { format, concurrency }: Flags,
): Promise<void> {
  const counts = { sound: 0, damaged: 0, stale: 0, unchecked: 0 };
  async function* results() {
    for await (const outcome of verifyAll(task.source, { ...options, concurrency })) {
      const { database } = outcome;
      counts[outcome.ok ? outcome.value.status : 'unchecked']++;
      if (outcome.ok) yield { database, ...outcome.value };
      else {
        const code = outcome.error instanceof LitetapError ? outcome.error.code : null;
        yield { database, status: 'unchecked' as const, error: { code, message: outcome.error.message } };
      }
    }
  }
  if (format === 'json') await printJsonItems(task, results(), format);
  else {
    for await (const result of results()) {
      const [first, ...rest] =
        result.status === 'unchecked' ? [`could not check: ${result.error.message}`] : describe(result);
      await task.printLines([`${result.database}: ${first}`, ...rest]);
    }
    const found = Object.entries(counts).filter(([, number]) => number > 0);
    const total = found.reduce((sum, [, number]) => sum + number, 0);
    await task.printLines([
      `${plural(total, 'database')}: ${found.map(([status, number]) => `${number} ${status}`).join(', ')}`,
    ]);
  }
  // Known damage is the more urgent news.
  process.exitCode = counts.damaged + counts.stale > 0 ? UNSOUND : counts.unchecked > 0 ? NOT_CHECKED : SOUND;
}

function describe({ status, point, lastGood, faults, unchecked, files, bytes }: VerifyReport): string[] {
  const checked = `${plural(files, 'file')} checked, ${formatBytes(bytes)}`;
  const isSound = status === 'sound' && point;
  return [
    `${status}: ${isSound ? describePoint(point) : plural(faults.length, 'fault')}; ${checked}`,
    ...faults.map(({ kind, file, message }) => `  ${kind}: ${file ? `${file}: ` : ''}${message}`),
    ...unchecked.map((what) => `  not checked: ${what}`),
    ...(isSound ? [] : [`  last good point: ${lastGood ? describePoint(lastGood) : 'none'}`]),
  ];
}

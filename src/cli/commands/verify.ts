import { setFlagsFromString } from 'node:v8';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { hasCode, LitetapError } from '../../base/errors.js';
import { environment } from '../../base/log.js';
import { verify, verifyAll, verifyMetrics } from '../../service/index.js';
import type { VerifyMetricsInput, VerifyOptions } from '../../verify/api.js';
import { printJsonItems } from '../backup/lists.js';
import { BackupTask } from '../backup/task.js';
import { describeReport, verdictOf } from '../backup/verdict.js';
import { printJson, write } from '../output/stdout.js';
import { plural } from '../output/units.js';
import { collect, count, readDuration } from '../parsers.js';
import { examples } from '../program.js';
import { addPointOptions, type ReplicaFlags, sqlCommand } from '../replica.js';
import { printError } from '../report.js';

const [SOUND, UNSOUND, NOT_CHECKED] = [0, 1, 2];

interface Flags
  extends ReplicaFlags,
    Pick<
      VerifyOptions,
      'quick' | 'all' | 'maxAge' | 'against' | 'since' | 'sample' | 'heartbeat' | 'tempDir'
    > {
  readonly format: 'text' | 'json' | 'prometheus';
  readonly check?: string[];
  readonly allDatabases?: boolean;
  readonly concurrency?: number;
}

export function register(program: Command): void {
  const command = sqlCommand(program, 'verify')
    .description('check that a backup can be restored, and that its database is sound')
    .option('--max-age <duration>', 'fail if the newest transaction is older than this', age)
    .option('--check <sql>', 'a condition that must hold; can be given many times', collect)
    .option('--against <file>', 'fail unless the backup equals this live database; --wait lets it catch up')
    .option('--all-databases', 'check each database of a directory replica')
    .option('--concurrency <n>', 'with --all-databases: databases to check at once (default: 4)', count)
    .option('--temp-dir <folder>', 'where to keep a copy of the database meanwhile (default: $TMPDIR)');
  addPointOptions(command)
    .optionsGroup('How much to read:')
    .option('--quick', 'structure only: the chain of files, their headers and their indexes')
    .option('--since <point>', 'only what came after a point that was sound: a time, or txid:HEX')
    .option('--sample <percent>', 'this share of the rest, a different part on each run', percent)
    .option('--all', 'every retained file, not only those that a restore needs')
    .optionsGroup('Reporting:')
    .addOption(
      new Option('--format <format>', 'how to print the result')
        .choices(['text', 'json', 'prometheus'])
        .default('text'),
    )
    .option('--heartbeat <url>', 'GET this URL if the backup is sound (default: $LITETAP_HEARTBEAT_URL)')
    .addHelpText(
      'after',
      `\nExit status: 0 sound, 1 damaged, different or stale, 2 could not check.\n${examples(
        'litetap verify s3://backups/app.db --max-age 10m',
        `litetap verify s3://backups/app.db --check 'select count(*) > 1000 from orders'`,
        'litetap verify s3://backups/app.db --against /data/app.db --wait 1m',
        `litetap verify s3://backups/app.db --since '2 hours ago' --sample 1`,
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

function percent(text: string): number {
  const number = Number(/^(\d*\.?\d+)%?$/.exec(text)?.[1]);
  if (!(number > 0 && number <= 100))
    throw new InvalidArgumentError('Use a percentage above 0 and up to 100.');
  return number;
}

async function run(url: string | undefined, flags: Flags): Promise<void> {
  const { quick, all, maxAge, check: checks, against, since, sample, tempDir } = flags;
  const heartbeat = flags.heartbeat ?? environment('LITETAP_HEARTBEAT_URL');
  // Pages stream through faster than V8 cares to free them. This takes about a fifth off the peak memory.
  if (!quick) setFlagsFromString('--optimize-for-size');
  process.exitCode = NOT_CHECKED;
  const results: VerifyMetricsInput[] = [];
  let shownUrl = '';
  try {
    await BackupTask.run(url, flags, async (task) => {
      if (flags.format === 'prometheus') shownUrl = await urlWithoutSecrets(task);
      const options = {
        ...task.options,
        quick,
        all,
        maxAge,
        checks,
        against,
        since,
        sample,
        heartbeat,
        tempDir,
      };
      await (flags.allDatabases ? checkAll : checkOne)(task, options, flags, (result) =>
        results.push({ ...result, url: shownUrl }),
      );
    });
    const statuses = results.map(({ status }) => status).filter((status) => status !== 'sound');
    // Known damage is the more urgent news.
    if (statuses.some((status) => status !== 'unchecked')) process.exitCode = UNSOUND;
    else if (statuses.length === 0) process.exitCode = SOUND;
  } catch (error) {
    if (hasCode(error, 'ABORTED')) throw error;
    printError(error, 'could not check');
    results.push({ url: shownUrl, status: 'unchecked' });
  }
  if (flags.format === 'prometheus') await write(await verifyMetrics(results));
}

/** A check that fails gives no report, and its metrics need the same label. */
async function urlWithoutSecrets({ source, options }: BackupTask): Promise<string> {
  const store = await (await import('../../platform/node/open-replica.js')).storeOf(source, options.store);
  await store.close?.();
  return store.url;
}

type Keep = (result: VerifyMetricsInput) => void;

async function checkOne(
  task: BackupTask,
  options: VerifyOptions,
  { format }: Flags,
  keep: Keep,
): Promise<void> {
  const report = await verify(task.source, options);
  keep(report);
  await task.flush();
  if (format === 'json') await printJson(report);
  if (format === 'text') await task.printLines(describeReport(report));
}

async function checkAll(
  task: BackupTask,
  options: VerifyOptions,
  { format, concurrency }: Flags,
  keep: Keep,
): Promise<void> {
  const counts: Record<string, number> = { sound: 0 };
  async function* results() {
    for await (const outcome of verifyAll(task.source, { ...options, concurrency })) {
      const { database } = outcome;
      const verdict = outcome.ok ? verdictOf(outcome.value) : 'unchecked';
      counts[verdict] = (counts[verdict] ?? 0) + 1;
      keep({ database, ...(outcome.ok ? outcome.value : { url: '', status: 'unchecked' }) });
      if (outcome.ok) yield { database, ...outcome.value };
      else {
        const code = outcome.error instanceof LitetapError ? outcome.error.code : null;
        yield { database, status: 'unchecked' as const, error: { code, message: outcome.error.message } };
      }
    }
  }
  if (format === 'json') return printJsonItems(task, results(), format);
  for await (const result of results()) {
    const isUnchecked = result.status === 'unchecked';
    const [first, ...rest] = isUnchecked
      ? [`could not check: ${result.error.message}`]
      : describeReport(result);
    if (format === 'text') await task.printLines([`${result.database}: ${first}`, ...rest]);
    else if (isUnchecked) printError(new Error(`${result.database}: ${first}`));
  }
  if (format !== 'text') return;
  const found = Object.entries(counts).filter(([, number]) => number > 0);
  const total = found.reduce((sum, [, number]) => sum + number, 0);
  await task.printLines([
    `${plural(total, 'database')}: ${found.map(([status, number]) => `${number} ${status}`).join(', ')}`,
  ]);
}

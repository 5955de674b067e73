import { setFlagsFromString } from 'node:v8';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { hasCode, invalid } from '../../base/errors.js';
import { environment } from '../../base/log.js';
import { readTextFile } from '../../config/text.js';
import { verify, verifyAll, verifyMetrics } from '../../service/index.js';
import { splitStatements } from '../../sqlite/statements.js';
import type { VerifyMetricsInput, VerifyOptions } from '../../verify/api.js';
import { printJsonItems } from '../backup/lists.js';
import { BackupTask } from '../backup/task.js';
import { describeReport, verdictOf } from '../backup/verdict.js';
import { addDirectoryOptions, type DirectoryFlags, describeFailure } from '../directory.js';
import { printJson, write } from '../output/stdout.js';
import { plural } from '../output/units.js';
import { collect, readDuration } from '../parsers.js';
import { examples } from '../program.js';
import { addPointOptions, type ReplicaFlags, sqlCommand } from '../replica.js';
import { printError } from '../report.js';
import { type AttachFlags, addAttachOption } from '../sql/attach.js';

const [SOUND, UNSOUND, NOT_CHECKED] = [0, 1, 2];

interface Flags
  extends ReplicaFlags,
    DirectoryFlags,
    AttachFlags,
    Pick<
      VerifyOptions,
      'quick' | 'all' | 'maxAge' | 'against' | 'since' | 'sample' | 'heartbeat' | 'tempDir'
    > {
  readonly format: 'text' | 'json' | 'prometheus';
  readonly check?: string[];
  readonly checkFile?: string[];
  readonly failuresOnly?: boolean;
}

export function register(program: Command): void {
  const command = sqlCommand(program, 'verify')
    .description('check that a backup can be restored, and that its database is sound')
    .option('--max-age <duration>', 'fail if the newest transaction is older than this', age)
    .option(
      '--check <sql>',
      `a condition that must hold, after any name: 'has users: select count(*) > 0 from users'; repeat for more`,
      collect,
    )
    .option('--check-file <file>', 'a file of such conditions, each ended by a semicolon', collect)
    .option('--against <file>', 'fail unless the backup equals this live database; --wait lets it catch up')
    .option('--temp-dir <folder>', 'where to keep a copy of the database meanwhile (default: $TMPDIR)');
  addDirectoryOptions(addAttachOption(addPointOptions(command)), 4)
    .option('--failures-only', 'print nothing of the databases that are sound')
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
        'litetap verify s3://backups/tenants --all-databases --quick --failures-only',
        'litetap verify s3://backups/app.db --attach old=yesterday --check-file checks.sql',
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
  const { quick, all, maxAge, attach, against, since, sample, tempDir } = flags;
  const heartbeat = flags.heartbeat ?? environment('LITETAP_HEARTBEAT_URL');
  // Pages stream through faster than V8 cares to free them. This takes about a fifth off the peak memory.
  if (!quick) setFlagsFromString('--optimize-for-size');
  process.exitCode = NOT_CHECKED;
  const results: VerifyMetricsInput[] = [];
  let shownUrl = '';
  try {
    const checks = [
      ...(flags.check ?? []),
      ...(await Promise.all((flags.checkFile ?? []).map(readChecks))).flat(),
    ];
    await BackupTask.run(url, flags, async (task) => {
      if (flags.format === 'prometheus') shownUrl = await urlWithoutSecrets(task);
      const options = {
        ...task.options,
        quick,
        all,
        maxAge,
        checks,
        attach,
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

async function readChecks(path: string): Promise<string[]> {
  const { statements } = splitStatements(await readTextFile(path));
  // An empty file would check nothing, and say that all is sound.
  if (statements.length === 0) throw invalid(`${path} holds no checks`);
  return statements;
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
  { format, failuresOnly }: Flags,
  keep: Keep,
): Promise<void> {
  const report = await verify(task.source, options);
  keep(report);
  await task.flush();
  if (failuresOnly && report.status === 'sound') return;
  if (format === 'json') await printJson(report);
  if (format === 'text') await task.printLines(describeReport(report));
}

async function checkAll(
  task: BackupTask,
  options: VerifyOptions,
  { format, failuresOnly }: Flags,
  keep: Keep,
): Promise<void> {
  const counts: Record<string, number> = { sound: 0 };
  async function* results() {
    for await (const outcome of verifyAll(task.source, options)) {
      const { database } = outcome;
      const result = outcome.ok
        ? outcome.value
        : { status: 'unchecked' as const, error: describeFailure(outcome.error) };
      const verdict = outcome.ok ? verdictOf(outcome.value) : 'unchecked';
      counts[verdict] = (counts[verdict] ?? 0) + 1;
      keep({ database, url: '', ...result });
      if (verdict !== 'sound' || !failuresOnly) yield { database, ...result };
    }
  }
  if (format === 'json') return printJsonItems(task, results(), format);
  // Among a thousand lines a failure would be lost, so they come last, together.
  const failures: string[] = [];
  try {
    for await (const result of results()) {
      const [first, ...rest] =
        result.status === 'unchecked' ? [`could not check: ${result.error.message}`] : describeReport(result);
      const lines = [`${result.database}: ${first}`, ...rest];
      if (format === 'text' && result.status === 'sound') await task.printLines(lines);
      else if (format === 'text') failures.push(...lines);
      else if (result.status === 'unchecked') printError(new Error(lines[0]));
    }
  } finally {
    await task.printLines(
      failures.length > 0 && counts.sound && !failuresOnly ? ['', ...failures] : failures,
    );
  }
  if (format !== 'text' || (failuresOnly && failures.length === 0)) return;
  const found = Object.entries(counts).filter(([, number]) => number > 0);
  const total = found.reduce((sum, [, number]) => sum + number, 0);
  await task.printLines([
    `${plural(total, 'database')}: ${found.map(([status, number]) => `${number} ${status}`).join(', ')}`,
  ]);
}

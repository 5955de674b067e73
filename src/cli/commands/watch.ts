import type { Command } from 'commander';
import { ignore } from '../../base/async.js';
import { LitetapError, throwIfAborted } from '../../base/errors.js';
import type { SqlValue, StatementTrace } from '../../client/api.js';
import { cellOf } from '../../output/cells.js';
import { interruption, interruptSignal } from '../interrupt.js';
import { addFormatOptions, type FormatFlags } from '../output/formats.js';
import { duration } from '../parsers.js';
import { examples } from '../program.js';
import {
  addCacheOptions,
  addPollOption,
  patiently,
  type ReplicaFlags,
  resolveReplica,
  sqlCommand,
  withDatabase,
} from '../replica.js';
import { addSqlInput, readInput, type SqlFlags } from '../sql/input.js';
import { blameLookalike } from '../sql/lookalikes.js';
import { type Staleness, stalenessOf } from '../staleness.js';
import { screenDisplay, streamDisplay } from '../watch/displays.js';

type Flags = ReplicaFlags & SqlFlags & FormatFlags;

const CHECK_EVERY_MS = 500;

export function register(program: Command): void {
  const command = sqlCommand(program, 'watch').description(
    'show the result of a query, again whenever it changes',
  );
  addPollOption(addFormatOptions(addSqlInput(command))).option(
    '--max-lag <duration>',
    'fail once the result may be this far behind (default: warn and go on)',
    duration,
  );
  addCacheOptions(command)
    .addHelpText(
      'after',
      examples(
        `litetap watch s3://backups/app.db 'select status, count(*) from orders group by 1'`,
        `litetap watch s3://backups/app.db 'select max(id) from orders' --format ndjson`,
      ),
    )
    .action(watch);
}

async function watch(first: string | undefined, second: string | undefined, flags: Flags): Promise<void> {
  const { url, script } = await readInput(first, second, flags);
  const [sql = '', ...others] = script.statements;
  if (others.length > 0) throw new LitetapError('INVALID_ARGUMENT', 'watch takes one statement');
  const signal = interruptSignal();
  const replica = await resolveReplica(url, patiently(flags), signal);
  const isScreen = flags.format === 'table' && process.stdout.isTTY && process.env.TERM !== 'dumb';
  const display = isScreen ? screenDisplay(sql) : streamDisplay(flags);

  // Polls can succeed while reads fail, and a live query retries those without a word.
  let failing: Staleness | undefined;
  const trace = ({ error }: StatementTrace) => {
    failing = error && { kind: 'failing', message: `the query cannot be refreshed: ${error.message}` };
  };

  await withDatabase({ ...replica, options: { ...replica.options, trace } }, async (db) => {
    const check = () => display.showTrouble(stalenessOf(db) ?? failing);
    const timer = setInterval(() => check().catch(ignore), CHECK_EVERY_MS);
    process.stdout.on('resize', () => display.redraw?.().catch(ignore));
    const options = { ...script.options, signal, maxLag: flags.maxLag ?? Number.POSITIVE_INFINITY };
    try {
      for await (const result of db.live<SqlValue[]>(sql, script.params, options)) {
        await check();
        await display.show({ ...result, rows: result.rows.map((row) => row.map(cellOf)) });
      }
    } catch (error) {
      throw blameLookalike(error, sql);
    } finally {
      clearInterval(timer);
    }
  });
  // Ctrl-C is how this command is meant to end.
  if (!interruption.exitCode) throwIfAborted(signal);
}

// `query --all-databases`

import { invalid, LitetapError } from '../../base/errors.js';
import { MAX_DELAY } from '../../base/options.js';
import type { Database } from '../../client/api.js';
import { atOneMoment } from '../../directory/fleet.js';
import type { Directory } from '../../directory/index.js';
import {
  type AcrossQuery,
  assertSameColumns,
  forEachResult,
  type Opened,
  type Part,
  withResults,
} from '../../service/across.js';
import { splitStatements } from '../../sqlite/statements.js';
import { ProgressLine } from '../backup/progress.js';
import { type DirectoryFlags, QUERIES_AT_ONCE, selectionOf, withDirectory } from '../directory.js';
import { RowPrinter } from '../output/formats.js';
import { plural } from '../output/units.js';
import type { ResolvedReplica } from '../replica.js';
import { note, printError, warn } from '../report.js';
import { warnIfStale } from '../staleness.js';
import { type AttachFlags, connect, locatePoints } from './attach.js';
import type { Script } from './input.js';
import { blameLookalike } from './lookalikes.js';
import { describeCost, describeTotal, type PrintFlags, printStatement } from './run.js';

const WHOLE_PLAN_BYTES = 1.5 * 2 ** 20;

export interface AcrossFlags extends PrintFlags, DirectoryFlags {
  /** Named so that the flags are not taken for a promise. */
  readonly thenSql?: string;
  readonly partial?: boolean;
}

interface Tenant extends Opened {
  readonly handle: Database;
}

export function printAcrossDatabases(
  replica: ResolvedReplica,
  script: Script,
  flags: AcrossFlags,
  signal: AbortSignal,
): Promise<void> {
  const { concurrency = QUERIES_AT_ONCE, thenSql, partial } = flags;
  if (thenSql !== undefined && splitStatements(thenSql).statements.length !== 1)
    throw invalid('--then takes one statement');
  // Each database is read once, so there is nothing to poll for.
  const budget = {
    pollInterval: MAX_DELAY,
    wholePlanBytes: WHOLE_PLAN_BYTES,
    maxOpen: concurrency,
    limits: { connections: concurrency + 1 },
  };
  return withDirectory(replica, { ...selectionOf(flags), ...budget }, async (directory, names) => {
    const attach = await atOneMoment(flags.attach, replica.options);
    const { statements, params } = script;
    const progress = new ProgressLine();
    let failures = 0;
    const query: AcrossQuery<Tenant> = {
      names,
      open: (name, stop) => openTenant(directory, name, script, { attach }, stop),
      sql: statements.at(-1) as string,
      params,
      options: { ...script.options, signal },
      concurrency,
      onFailure(name, error) {
        progress.clear();
        printError(blameLookalike(error, statements.join('\n')), name);
        failures++;
        process.exitCode = 1;
      },
    };
    const failed = () => `${failures} of ${plural(names.length, 'database')} failed`;
    if (thenSql === undefined) await printEach(query, flags);
    else {
      let done = 0;
      const onGathered = async ({ database, opened, rows }: Part<Tenant>) => {
        warnOnce((await rows.info()).warnings);
        warnIfStale(opened.handle, database)();
        progress.show({ step: 'querying', unit: 'databases', done: ++done, total: names.length });
      };
      await withResults(
        query,
        { settings: { setup: replica.options.setup }, onGathered },
        async (connection) => {
          progress.clear();
          if (failures > 0 && !partial)
            throw new LitetapError(
              'SQL_ERROR',
              `${failed()}, so there is no total; --partial gives one of the rest`,
            );
          const statement = { sql: thenSql, params, options: { ...script.options, signal } };
          await printStatement(connection, statement, { ...flags, stats: false }, () => undefined);
        },
      ).finally(() => progress.clear());
    }
    if (flags.stats) note(describeTotal(directory.stats()));
    if (failures > 0)
      note(`litetap: ${failed()}${thenSql === undefined ? '' : ', so the result is partial'}`);
  });
}

const warned = new Set<string>();

/** Every database is likely to give the same ones. */
function warnOnce(warnings: readonly string[] = []): void {
  for (const warning of warnings.filter((each) => !warned.has(each))) {
    warned.add(warning);
    warn(warning);
  }
}

/** Runs all of the script but its last statement. */
async function openTenant(
  directory: Directory,
  name: string,
  script: Script,
  points: AttachFlags,
  signal: AbortSignal,
): Promise<Tenant> {
  const handle = await directory.open(name, { signal });
  try {
    const db = await connect(handle, await locatePoints(handle, points, signal));
    for (const sql of script.statements.slice(0, -1)) {
      if ((await db.get(sql, script.params, { ...script.options, signal })) !== undefined)
        throw invalid('with --all-databases, only the last statement may give rows');
    }
    return { db, handle, close: () => handle.close() };
  } catch (error) {
    await handle.close();
    throw error;
  }
}

async function printEach(query: AcrossQuery<Tenant>, flags: PrintFlags): Promise<void> {
  let output: { printer: RowPrinter; first: Part<Tenant> } | undefined;
  try {
    await forEachResult(query, async (part) => {
      const { database, opened, rows } = part;
      const columns = ['database', ...part.columns];
      output ??= { printer: new RowPrinter(columns, { ...flags, numbersAreReal: true }), first: part };
      const { printer, first } = output;
      const { formatter, count } = printer;
      if (formatter.setColumns) formatter.setColumns(columns);
      else assertSameColumns(first, part.columns, 'name the columns, or use --format ndjson');
      warnIfStale(opened.handle, database)();
      await printer.add(rows, database);
      await printer.flush();
      const info = await rows.info();
      warnOnce(info.warnings);
      if (flags.stats) note(`${database}: ${describeCost(printer.count - count, info)}`);
    });
  } catch (error) {
    await output?.printer.breakOff();
    throw error;
  }
  await output?.printer.end();
}

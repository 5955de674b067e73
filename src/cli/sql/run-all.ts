// `query --all`

import { invalid, LitetapError, throwIfAborted } from '../../base/errors.js';
import { parsePoint } from '../../base/point.js';
import type { Database, RowIterator, SqlValue } from '../../client/api.js';
import { type Directory, mapDatabases } from '../../directory/index.js';
import { withDirectory } from '../directory.js';
import { RowPrinter } from '../output/formats.js';
import { plural } from '../output/units.js';
import type { ResolvedReplica } from '../replica.js';
import { note, printError } from '../report.js';
import { warnIfStale } from '../staleness.js';
import { type AttachFlags, connect, locatePoints } from './attach.js';
import type { Script } from './input.js';
import { blameLookalike } from './lookalikes.js';
import { describeCost, describeTotal, type PrintFlags } from './run.js';

interface Started {
  readonly db: Database;
  readonly columns: string[];
  readonly rows: RowIterator<SqlValue[]>;
}

/** Databases run ahead as far as their first rows, and are printed in turn, so memory stays bounded. */
export function printAcrossDatabases(
  replica: ResolvedReplica,
  script: Script,
  flags: PrintFlags & { readonly concurrency: number },
  signal: AbortSignal,
): Promise<void> {
  const { concurrency } = flags;
  const budget = { maxOpen: concurrency, limits: { connections: concurrency + 1 } };
  return withDirectory(replica, budget, async (directory, names) => {
    const output = new MergedOutput(flags);
    const points = await atOneMoment(flags, replica.options.timeZone);
    const begin = (name: string) => start(directory, name, script, points, signal);
    let failures = 0;
    try {
      for await (const outcome of mapDatabases(names, begin, { concurrency, signal })) {
        try {
          if (!outcome.ok) throw outcome.error;
          await output.add(outcome.database, outcome.value);
        } catch (error) {
          throwIfAborted(signal);
          printError(error, outcome.database);
          failures++;
          process.exitCode = 1;
        }
      }
    } catch (error) {
      await output.printer?.breakOff();
      throw error;
    }
    await output.printer?.end();
    if (flags.stats) note(describeTotal(directory.stats()));
    if (failures > 0) note(`litetap: ${failures} of ${plural(names.length, 'database')} failed`);
  });
}

/** So that `1 hour ago` is the same time in every database. */
async function atOneMoment({ attach }: AttachFlags, timeZone: string | undefined): Promise<AttachFlags> {
  if (!attach) return {};
  const points = Object.entries(attach).map(async ([name, point]) => {
    const target = await parsePoint(point, { timeZone });
    return [name, target.kind === 'time' ? new Date(target.time) : point];
  });
  return { attach: Object.fromEntries(await Promise.all(points)) };
}

async function start(
  directory: Directory,
  name: string,
  script: Script,
  points: AttachFlags,
  signal: AbortSignal,
): Promise<Started> {
  const { statements, params } = script;
  const options = { ...script.options, signal };
  const db = await directory.open(name, { signal });
  try {
    const connection = await connect(db, await locatePoints(db, points, signal));
    for (const sql of statements.slice(0, -1)) {
      if ((await connection.get(sql, params, options)) === undefined) continue;
      throw invalid('with --all, only the last statement may give rows');
    }
    const rows = connection.iterate<SqlValue[]>(statements.at(-1) ?? '', params, options);
    return { db, rows, columns: ['database', ...(await rows.info()).columns] };
  } catch (error) {
    await db.close();
    throw blameLookalike(error, statements.join('\n'));
  }
}

class MergedOutput {
  printer: RowPrinter | undefined;
  readonly #flags: PrintFlags;
  #first: { name: string; columns: string } | undefined;

  constructor(flags: PrintFlags) {
    this.#flags = flags;
  }

  /** Closes the database. */
  async add(name: string, { db, columns, rows }: Started): Promise<void> {
    try {
      this.printer ??= new RowPrinter(columns, { ...this.#flags, numbersAreReal: true });
      this.#first ??= { name, columns: JSON.stringify(columns) };
      const { formatter, count } = this.printer;
      if (formatter.setColumns) formatter.setColumns(columns);
      else if (JSON.stringify(columns) !== this.#first.columns) {
        const advice = 'name the columns, or use --format ndjson';
        throw new LitetapError(
          'SQL_ERROR',
          `its columns differ from those of ${this.#first.name}; ${advice}`,
        );
      }
      warnIfStale(db, name)();
      await this.printer.add(rows, name);
      await this.printer.flush();
      if (this.#flags.stats) note(`${name}: ${describeCost(this.printer.count - count, await rows.info())}`);
    } finally {
      await db.close();
    }
  }
}

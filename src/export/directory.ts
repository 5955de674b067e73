// Exports the databases of a directory side by side: all of them, or none.
import { LitetapError, messageOf, toLitetapError } from '../base/errors.js';
import type { Target } from '../base/point.js';
import { Fleet, type Member } from '../directory/fleet.js';
import { Backup } from '../platform/node/backup.js';
import { readPoint, type Source } from '../platform/node/open-replica.js';
import { forbidden, seesDatabase } from '../sql/access/role.js';
import type { ExportAllOptions, ExportAllResult, ExportResult } from './api.js';
import { Destination } from './destination.js';
import { exportFrom } from './export.js';
import { Layout } from './layout.js';
import { readOptions, withoutRole } from './options.js';

/** Each has blocks of rows under way. */
const DEFAULT_CONCURRENCY = 4;

export async function exportAll(
  source: Source,
  output: string,
  options: ExportAllOptions,
): Promise<ExportAllResult> {
  const target = await readOptions(options);
  return Destination.fill(output, options, true, async (destination) => {
    const [layout, results] = [new Layout(destination), new Map<string, ExportResult>()];
    const work = (fleet: Fleet<ExportAllOptions>) => exportEach(fleet, target, layout, results);
    for await (const [database, result] of Fleet.stream(source, options, work)) results.set(database, result);
    const databases = Array.from(results, ([database, { format: _, ...result }]) => ({
      database,
      ...result,
    }));
    return { format: destination.format, databases };
  });
}

/** A database comes again, at the point of its `earlier` export, if another has values that widen a column's type. */
async function* exportEach(
  fleet: Fleet<ExportAllOptions>,
  target: Target,
  layout: Layout,
  earlier: ReadonlyMap<string, ExportResult>,
): AsyncGenerator<[string, ExportResult], void> {
  const { role } = fleet.options;
  const exportOne = async ({ name, path, store, runtime, options }: Member<ExportAllOptions>) => {
    const { txid, time } = earlier.get(name) ?? {};
    const point = time ? await readPoint(txid ? `txid:${txid}` : time, options) : target;
    const work = (backup: Backup) => exportFrom(backup, point, layout, options, { name, path });
    return Backup.run(store, withoutRole(options), work, { runtime });
  };
  let wanted = [...fleet.paths].filter(([name]) => seesDatabase(role, name));
  if (role && wanted.length === 0) throw forbidden(role, 'read any of these databases');
  while (wanted.length > 0) {
    const pace = { step: 'exporting', concurrency: DEFAULT_CONCURRENCY, paths: new Map(wanted) };
    for await (const outcome of fleet.each(exportOne, pace)) {
      if (!outcome.ok) {
        const { database, error: cause } = outcome;
        const message = `${database}: ${messageOf(cause)}; nothing was exported (--exclude leaves a database out)`;
        throw new LitetapError(toLitetapError(cause, 'LOCAL_IO').code, message, { cause });
      }
      yield [outcome.database, outcome.value];
    }
    const narrow = layout.databasesToRedo();
    wanted = [...fleet.paths].filter(([name]) => narrow.has(name));
  }
}

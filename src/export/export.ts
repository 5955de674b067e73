// Exports one database. Its rows are read with SQL on one view, so the copy is of one TXID.
import { onAbort } from '../base/async.js';
import { abortError, LitetapError } from '../base/errors.js';
import { formatTime, type Target } from '../base/point.js';
import { formatTxid } from '../base/txid.js';
import { handleAt } from '../client/history/sql-at.js';
import { JobGroup } from '../client/pool/job-group.js';
import { sendSetup } from '../engine/job-setup.js';
import { chooseFormat } from '../formats/format.js';
import { Backup } from '../platform/node/backup.js';
import type { Source } from '../platform/node/open-replica.js';
import { relisting } from '../replica/relisting.js';
import { assertOwnDatabase } from '../sql/access/role.js';
import type { ExportedTable, ExportOptions, ExportResult } from './api.js';
import { Contents } from './contents.js';
import { Destination } from './destination.js';
import { Layout } from './layout.js';
import { readOptions, withoutRole } from './options.js';
import { copyDatabase } from './sqlite/copy.js';
import { writeTables } from './table-files.js';
import { Transfer } from './transfer.js';

export async function exportDatabase(
  source: Source,
  output: string,
  options: ExportOptions,
): Promise<ExportResult> {
  const target = await readOptions(options);
  return Destination.fill(output, options, false, async (destination) => {
    const layout = new Layout(destination);
    return Backup.run(source, withoutRole(options), (backup) => {
      assertOwnDatabase(options.role, backup.url);
      return exportFrom(backup, target, layout, options);
    });
  });
}

/** `backup` is opened without the role, which applies here. */
export async function exportFrom(
  backup: Backup,
  target: Target,
  layout: Layout,
  options: ExportOptions,
  member?: { readonly name: string; readonly path: string },
): Promise<ExportResult> {
  const { destination } = layout;
  backup.warmUp();
  const { view, hasTxids } = await relisting(async () => {
    const listing = await chooseFormat(await backup.listings(), target);
    return { view: await backup.viewAt(listing, target), hasTxids: listing.ltxFiles !== undefined };
  });
  const point = { txid: hasTxids ? formatTxid(view.txid) : null, time: formatTime(view.time) };
  const { setup, answer } = await sendSetup(options.setup);
  const connection = await handleAt(backup.opened, view, undefined, options.role).connection();
  const jobs = new JobGroup(backup.opened.runtime.pool, 'export', setup, answer);
  onAbort(backup.signal, () => void jobs.close(abortError(backup.signal)));
  let done = 0;
  const onRows = (table: string, count: number) => {
    done += count;
    options.onProgress?.({ step: `exporting ${table}`, unit: 'rows', done, total: undefined });
  };
  try {
    const contents = await Contents.of(connection, handleAt(backup.opened, view), options);
    const transfer = new Transfer(jobs, onRows);
    let tables: ExportedTable[];
    if (destination.format === 'sqlite') {
      const file = member?.path ?? (destination.onlyFile as string);
      const counts = await destination.write(file, ({ handle }) =>
        copyDatabase(transfer, contents, handle.fd),
      );
      tables = Array.from(counts, ([name, rows]) => ({ name, rows, file }));
    } else tables = await writeTables({ transfer, contents, layout, database: member?.name, point });
    const resume = point.txid && `txid:${point.txid}@${point.time}`;
    return { format: destination.format, ...point, resume, tables, warnings: contents.warnings };
  } finally {
    // No worker may write to a draft once its file is closed.
    await jobs.close(new LitetapError('CLOSED', 'the export has ended'));
    await connection.close();
  }
}

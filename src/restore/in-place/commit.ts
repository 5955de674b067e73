// One transaction, written as SQLite would write it, so that SQLite recovers from a kill. The caller has the lock.
// See https://sqlite.org/fileformat2.html and https://sqlite.org/walformat.html.
// A handle's `writeFile` goes on from where the last one ended.
import { randomBytes } from 'node:crypto';
import { type FileHandle, open, rm } from 'node:fs/promises';
import { ignore } from '../../base/async.js';
import { dataView } from '../../base/bytes.js';
import { runsOf } from '../../formats/format.js';
import { FRAME_HEADER_BYTES, WAL_HEADER_BYTES, WalCursor } from '../../sqlite/wal.js';
import { syncFolder } from '../output-file.js';
import type { StagedPages } from './staged-pages.js';

const JOURNAL_MAGIC = Buffer.from('d9d505f920a163d7', 'hex');
const SECTOR_BYTES = 512;
/** Both copies of the header of the `-shm` file. */
const WAL_INDEX_HEADER_BYTES = 96;

export async function commitWithJournal(staged: StagedPages): Promise<void> {
  const { database, pageSize, pageCount, folder } = staged;
  const { size, mode, uid, gid } = await database.handle.stat();
  const [path, nonce] = [`${database.name}-journal`, randomBytes(4).readUInt32BE()];
  await withFile(path, 'w', mode, async (journal) => {
    await journal.chown(uid, gid).catch(ignore);
    await journal.writeFile(Buffer.alloc(SECTOR_BYTES));
    let count = 0;
    for await (const batch of staged.batches()) {
      const records = batch
        .filter(([page]) => page * pageSize <= size)
        .map(async ([page]) => {
          const old = await database.read((page - 1) * pageSize, pageSize);
          let checksum = nonce;
          for (let at = pageSize - 200; at > 0; at -= 200) checksum += old[at] as number;
          return [words(page), old, words(checksum)];
        });
      count += records.length;
      await journal.writeFile(Buffer.concat((await Promise.all(records)).flat()));
    }
    // The header makes the journal count, so it may reach the disk only after the records.
    await journal.sync();
    const header = Buffer.concat([
      JOURNAL_MAGIC,
      words(count, nonce, size / pageSize, SECTOR_BYTES, pageSize),
    ]);
    await journal.write(header, 0, header.length, 0);
    await journal.sync();
  });
  await syncFolder(folder);
  for await (const batch of staged.batches())
    for (const { first, pages } of runsOf(batch)) await database.write(pages, (first - 1) * pageSize);
  await database.handle.datasync();
  await rm(path);
  await syncFolder(folder);
  // Pages past the count in the header mean nothing, so they need no place in the journal.
  if (pageCount * pageSize < size) await database.truncate(pageCount * pageSize);
}

/** The log must be empty. Readers go on meanwhile. */
export async function commitWithWal(staged: StagedPages): Promise<void> {
  const { database, pageSize, pageCount } = staged;
  await withFile(`${database.name}-wal`, 'r+', undefined, async (wal) => {
    const header = new Uint8Array(WAL_HEADER_BYTES);
    const cursor = WalCursor.begin(dataView(header), pageSize, randomBytes(8).readBigUInt64BE());
    await wal.writeFile(header);
    for await (const batch of staged.batches()) {
      const frames = batch.map(([page, data]) => {
        const start = words(page, page === 1 ? pageCount : 0);
        const frame = Buffer.concat([start, Buffer.alloc(FRAME_HEADER_BYTES - start.length), data]);
        cursor.seal(dataView(frame));
        return frame;
      });
      await wal.writeFile(Buffer.concat(frames));
    }
    await wal.sync();
  });
  // The next connection to find the log's index invalid builds it again from the log.
  await withFile(`${database.name}-shm`, 'r+', undefined, (index) =>
    index.writeFile(Buffer.alloc(WAL_INDEX_HEADER_BYTES)),
  );
}

async function withFile(
  path: string,
  flags: string,
  mode: number | undefined,
  work: (file: FileHandle) => Promise<void>,
) {
  const file = await open(path, flags, mode);
  await work(file).finally(() => file.close());
}

function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  for (const [index, value] of values.entries()) bytes.writeUInt32BE(value >>> 0, 4 * index);
  return bytes;
}

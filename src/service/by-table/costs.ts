// `info --by-table`: the page index of each file says which pages cost what, and the trees say whose they are.
import { LATEST, type Target } from '../../base/point.js';
import { totalSize } from '../../formats/format.js';
import type { ListedFile } from '../../formats/ltx/listing.js';
import { stepsOf } from '../../formats/ltx/steps.js';
import { DiffSnapshot } from '../../history/compare/snapshot.js';
import type { Backup } from '../../platform/node/backup.js';
import { filesUpTo } from '../../replica/time-travel.js';
import type { TableCost } from '../info-api.js';
import { FREE, type Owner, other, PageOwners, spread } from './page-owners.js';

/** Pages change hands, so the trees are read at this many states. A file is judged by the first that follows it. */
const STATES = 16;
const WHOLE_COPIES = other('whole copies');
const UNKNOWN = other('unknown');

export async function costsByTable(backup: Backup, since: Target | undefined): Promise<TableCost[]> {
  const { replica, signal } = backup;
  const listed = await backup.list('info --by-table');
  const head = await backup.viewIn(listed, LATEST);
  const listing = replica.histories.current(listed);
  const older = new Set(since?.kind === 'time' ? await filesUpTo(replica.opener, listing, since.time) : []);
  const lastOlder = since?.kind === 'txid' ? since.txid : since?.kind === 'latest' ? head.txid : 0n;
  const files = listing.filter((file) => file.maxTxid > lastOlder && !older.has(file));
  const ledger = new Ledger();
  ledger.add(WHOLE_COPIES, { bytes: totalSize(files.filter(({ minTxid }) => minTxid === 1n)) });

  const newest = await DiffSnapshot.of(replica, head, { signal });
  const present = await PageOwners.of(newest);
  const sizes = new Float64Array(head.pageCount + 1).fill(head.pageSize, 1);
  const sizeShares = await charge(ledger, 'size', sizes, present, []);

  let changes = files.filter(({ minTxid }) => minTxid > 1n);
  const ends = new Set(changes.map(({ maxTxid }) => maxTxid));
  const points = stepsOf(listing).filter(({ maxTxid }) => ends.has(maxTxid) && maxTxid < head.txid);
  const txids = [...spread(points, STATES - 1).map(({ maxTxid }) => maxTxid), head.txid];
  const lastUsers: Owner[] = [];
  for (const [done, txid] of txids.entries()) {
    backup.progress('measuring', 'points')(done, txids.length);
    const view = txid === head.txid ? head : await backup.viewIn(listing, { kind: 'txid', txid });
    const owners = view === head ? present : await PageOwners.of(await newest.advance(view));
    const due = changes.filter(({ maxTxid }) => maxTxid <= txid || view === head);
    changes = changes.filter(({ maxTxid }) => maxTxid > txid);
    const { bytes, unexplained } = await bytesByPage(backup, due);
    ledger.add(UNKNOWN, { bytes: unexplained });
    await charge(ledger, 'bytes', bytes, owners, sizeShares, lastUsers);
  }
  return ledger.rows();
}

/** A file's header and index are shared out among its pages. */
async function bytesByPage({ replica }: Backup, files: readonly ListedFile[]) {
  const { opened } = await replica.opener.openAll(files, { indexOnly: true });
  const bytes = new Float64Array(1 + opened.reduce((most, { header }) => Math.max(most, header.commit), 0));
  let unexplained = totalSize(files);
  for (const file of opened.filter(({ pages }) => pages.length > 0)) {
    const frames = Array.from(file.pages).flatMap((page) => file.knownSpan(page) ?? []);
    const scale = file.object.size / totalSize(frames);
    for (const { page, size } of frames) bytes[page] = (bytes[page] as number) + size * scale;
    unexplained -= file.object.size;
  }
  return { bytes, unexplained };
}

/**
 * Charges each page's amount to its owner, or for a page that has been freed, to the last that is known to have used
 * it. Gives the shares in which overflow pages were charged, which are `fallback` if no leaf told.
 */
async function charge(
  ledger: Ledger,
  field: 'size' | 'bytes',
  amounts: Float64Array,
  owners: PageOwners,
  fallback: [Owner, number][],
  lastUsers: Owner[] = [],
): Promise<[Owner, number][]> {
  const sums = new Map<Owner | undefined, number>();
  const guessed = new Set<Owner | undefined>();
  amounts.forEach((amount, page) => {
    let owner = owners.of(page);
    const last = lastUsers[page];
    // Some of its writes may have been the former owner's.
    if (amount && last && last.name !== owner?.name) guessed.add(owner === FREE ? last : owner);
    if (owner === FREE) owner = last ?? FREE;
    else if (owner && field === 'bytes') lastUsers[page] = owner;
    if (amount) sums.set(owner, (sums.get(owner) ?? 0) + amount);
  });
  for (const [owner, sum] of sums)
    if (owner) ledger.add(owner, { [field]: sum, estimated: guessed.has(owner) });
  const overflow = sums.get(undefined);
  if (!overflow) return [];
  const found = await owners.overflowShares(overflow, (page) => amounts[page] ?? 0);
  const shares = [found, fallback].find(({ length }) => length > 0) ?? [[UNKNOWN, 1]];
  for (const [owner, share] of shares) ledger.add(owner, { [field]: overflow * share, estimated: true });
  return shares;
}

/** Adds up costs by name, over the states of a database or over the databases of a directory. */
export class Ledger {
  readonly #rows = new Map<string, TableCost>();

  add({ name, type, table }: Owner, { size = 0, bytes = 0, estimated = false }: Partial<TableCost>): void {
    const key = `${type} ${name}`;
    const before = this.#rows.get(key) ?? { name, type, table, size: 0, bytes: 0, estimated };
    const sums = { size: before.size + size, bytes: before.bytes + bytes };
    this.#rows.set(key, { ...before, ...sums, estimated: before.estimated || estimated });
  }

  /** Most bytes first. */
  rows(): TableCost[] {
    return [...this.#rows.values()]
      .map((row) => ({ ...row, size: Math.round(row.size), bytes: Math.round(row.bytes) }))
      .filter(({ size, bytes }) => size + bytes > 0)
      .sort((a, b) => b.bytes - a.bytes || b.size - a.size || (a.name < b.name ? -1 : 1));
  }
}

import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { pathToFileURL } from 'node:url';
import { onTestFinished } from 'vitest';
import { scratchFolder } from '../cli/support.js';
import type { MemoryStore } from '../support/memory-store.js';
import { type BuilderOptions, hexTxid, ReplicaBuilder } from '../support/replica-builder.js';

/** A replica with a TXID for each of `transactions`. */
export async function replicaOf(transactions: string[], options?: BuilderOptions): Promise<ReplicaBuilder> {
  const replica = new ReplicaBuilder(options);
  onTestFinished(() => replica.close());
  for (const sql of transactions) await replica.commit(sql);
  return replica;
}

export const txid = (number: number) => `txid:${hexTxid(number)}`;

/** How the library names the state at a TXID. */
export function positionAt(replica: ReplicaBuilder, number: number) {
  return { txid: hexTxid(number), time: new Date(replica.timeOf(number)).toISOString() };
}

export const series = (count: number) =>
  `with recursive n(i) as (select 1 union all select i + 1 from n where i < ${count})`;

export async function all<T>(items: AsyncIterable<T>): Promise<T[]> {
  const list: T[] = [];
  for await (const item of items) list.push(item);
  return list;
}

/** A copy of the store on disk, for the command line. */
export async function urlOf(store: MemoryStore): Promise<string> {
  const folder = await scratchFolder();
  await store.writeTo(folder);
  return pathToFileURL(folder).href;
}

export const sha256 = (bytes: Uint8Array) => createHash('sha256').update(bytes).digest('hex');
export const sha256Of = async (path: string) => sha256(await readFile(path));

/** A negative `offset` counts from the end. */
export function flipBit(store: MemoryStore, key: string, offset: number, bit = 0): void {
  const bytes = store.get(key);
  const at = offset < 0 ? bytes.length + offset : offset;
  bytes.writeUInt8(bytes.readUInt8(at) ^ (1 << bit), at);
  store.put(key, bytes);
}

/** Runs `change` just before the store first answers a read of `key`. */
export function beforeReading(store: MemoryStore, key: string, change: () => void): void {
  store.intercept = (request) => {
    if (request.operation !== 'read' || request.key !== key) return undefined;
    store.intercept = undefined;
    change();
    return undefined;
  };
}

/** A logger that keeps the warnings. */
export function recorder() {
  const warnings: string[] = [];
  const warn = (message: string) => void warnings.push(message);
  return { warnings, logger: { debug() {}, info() {}, warn, error: warn } };
}

/** Commits a page of the database as `edit` leaves it, in a file whose checksum is right. */
export function commitEdited(replica: ReplicaBuilder, number: number, edit: (page: Buffer) => void): number {
  const { commit, pages } = replica.changes(1, replica.txid);
  const page = Buffer.from(pages.get(number) as Uint8Array);
  edit(page);
  return replica.commitPages({ commit, pages: new Map([[number, page]]) });
}

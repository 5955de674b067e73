import { readFileSync } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { compressFrameSync } from 'lz4-napi';
import { onTestFinished, vi } from 'vitest';
import { LATEST, type Target } from '../../../src/base/point.js';
import type { OpenOptions } from '../../../src/client/api.js';
import type { CheckOptions } from '../../../src/formats/format.js';
import { decodeFrame } from '../../../src/formats/ltx/frame.js';
import { V03Format } from '../../../src/formats/v03/format.js';
import { openReplica } from '../../../src/platform/node/open-replica.js';
import type { Replica } from '../../../src/replica/replica.js';
import type { View } from '../../../src/replica/view.js';
import { ScratchFile } from '../../../src/verify/scratch-file.js';
import { MemoryStore } from '../../support/memory-store.js';
import { openReader } from '../../support/reader.js';

export interface Expected {
  identity?: string;
  query: string;
  times: Record<string, number>;
  /** As the real `litestream restore` and native SQLite give them. */
  states: { time: number; sha256: string; rows: object[] }[];
}

export const iso = (time: number) => new Date(time).toISOString();
export const at = (time: number): Target => ({ kind: 'time', time });
export const quietLogger = () => ({ debug: vi.fn(), info: vi.fn(), warn: vi.fn(), error: vi.fn() });

export async function scratchFolder(): Promise<string> {
  const folder = await mkdtemp(join(tmpdir(), 'litetap-test-'));
  onTestFinished(() => rm(folder, { recursive: true, force: true }));
  return folder;
}

/** A committed replica, with its files' times put back. */
export function oldFixture(name: 'plain' | 'encrypted') {
  const folder = fileURLToPath(new URL(`replicas/${name}`, import.meta.url));
  const expected: Expected = JSON.parse(readFileSync(join(folder, 'expected.json'), 'utf8'));
  const store = new MemoryStore();
  for (const [key, time] of Object.entries(expected.times))
    store.put(key, readFileSync(join(folder, key)), time);
  const onDisk = async () => {
    const copy = await scratchFolder();
    await store.writeTo(copy);
    return copy;
  };
  return { ...expected, store, onDisk, latest: expected.states.at(-1) as Expected['states'][number] };
}

export const openOld = (store: MemoryStore | string, options?: OpenOptions) =>
  openReader(store, { logger: quietLogger(), ...options });

export async function replicaOf(store: MemoryStore | string, options?: OpenOptions): Promise<Replica> {
  const opened = await openReplica(store, { logger: quietLogger(), wait: 0, ...options });
  onTestFinished(() => opened.close());
  return opened.replica;
}

/** The 0.3 format's own check of the files, which asks nothing of the pages. */
export async function checkFiles(
  store: MemoryStore,
  extent: Partial<CheckOptions> = {},
  options: OpenOptions = {},
) {
  const { store: reliable, log, closed } = await replicaOf(store);
  const listing = await new V03Format({ store: reliable, log, signal: closed }, options).list();
  if (!listing) throw new Error('there are no 0.3 files');
  const output = extent.quick ? undefined : await ScratchFile.create(tmpdir());
  onTestFinished(() => output?.close());
  return listing.check(LATEST, { quick: false, all: false, confirm: false, output, ...extent });
}

/** The database file that a rebuilt view stands for, read past every cache. */
export async function bytesOf(view: View): Promise<Buffer> {
  const [file] = view.layout.files;
  if (!file) throw new Error('a view without files');
  const ltx = await file.source.read(file.object, { offset: 0, length: file.object.size });
  const pages = [];
  for (let page = 1; page <= view.pageCount; page++) {
    const { offset = 0, size = 0 } = (await file.span(page)) ?? {};
    pages.push(decodeFrame(ltx.subarray(offset, offset + size), page, view.pageSize));
  }
  return Buffer.concat(pages);
}

const hex = (value: number) => value.toString(16).padStart(8, '0');

/** Writes a generation by hand, for states that the real program cannot be made to leave. Pages are one byte repeated. */
export class Writer {
  pageSize = 512;
  bigEndian = false;
  index = 0;
  #offset = 0;
  #sums: [number, number] = [0, 0];

  constructor(
    readonly store = new MemoryStore(),
    readonly generation = 'aaaaaaaaaaaaaaaa',
  ) {}

  /** Page 1 is a header, and the others are filled with `fills`. */
  snapshot(time: number, fills: number[]): string {
    const first = Buffer.alloc(this.pageSize);
    first.write('SQLite format 3\0');
    first.writeUInt16BE(this.pageSize === 65536 ? 1 : this.pageSize, 16);
    first.writeUInt32BE(fills.length + 1, 28);
    const pages = [first, ...fills.map((fill) => Buffer.alloc(this.pageSize, fill))];
    return this.snapshotOf(time, Buffer.concat(pages));
  }

  snapshotOf(time: number, database: Buffer): string {
    return this.#put(`snapshots/${hex(this.index)}.snapshot.lz4`, database, time);
  }

  /** `edit` changes the WAL bytes after their checksums are made. */
  segment(
    time: number,
    frames: [page: number, fill: number, commit?: number][],
    edit?: (wal: Buffer) => void,
  ): string {
    const parts = this.#offset === 0 ? [this.#header()] : [];
    for (const [page, fill, commit = 0] of frames) {
      const frame = Buffer.alloc(24 + this.pageSize, fill);
      for (const [i, word] of [page, commit, this.index, 7].entries()) frame.writeUInt32BE(word, 4 * i);
      this.#sum(Buffer.concat([frame.subarray(0, 8), frame.subarray(24)]), frame.subarray(16));
      parts.push(frame);
    }
    const wal = Buffer.concat(parts);
    edit?.(wal);
    const name = `wal/${hex(this.index)}_${hex(this.#offset)}.wal.lz4`;
    this.#offset += wal.length;
    return this.#put(name, wal, time);
  }

  checkpoint(): this {
    this.index++;
    this.#offset = 0;
    return this;
  }

  #header(): Buffer {
    const header = Buffer.alloc(32);
    const words = [0x377f0682 + Number(this.bigEndian), 3007000, this.pageSize, 0, this.index, 7];
    for (const [i, word] of words.entries()) header.writeUInt32BE(word, 4 * i);
    this.#sums = [0, 0];
    this.#sum(header.subarray(0, 24), header.subarray(24));
    return header;
  }

  #sum(bytes: Buffer, target: Buffer): void {
    const word = (offset: number) =>
      this.bigEndian ? bytes.readUInt32BE(offset) : bytes.readUInt32LE(offset);
    let [a, b] = this.#sums;
    for (let offset = 0; offset < bytes.length; offset += 8) {
      a = (a + word(offset) + b) % 2 ** 32;
      b = (b + word(offset + 4) + a) % 2 ** 32;
    }
    this.#sums = [a, b];
    target.writeUInt32BE(a, 0);
    target.writeUInt32BE(b, 4);
  }

  #put(name: string, bytes: Buffer, time: number): string {
    const key = `generations/${this.generation}/${name}`;
    this.store.put(key, compressFrameSync(bytes), time);
    return key;
  }
}

/** The byte that fills each page after the first. */
export async function fillsOf(view: View): Promise<number[]> {
  const bytes = await bytesOf(view);
  return Array.from({ length: view.pageCount - 1 }, (_, i) => bytes[(i + 1) * view.pageSize] as number);
}

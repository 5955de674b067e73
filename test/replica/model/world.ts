// The primary, Litestream and the store, with what the database truly held at every TXID of every history.
import { type Fault, MemoryStore } from '../../support/memory-store.js';
import { type PublishedFile, ReplicaBuilder, SNAPSHOT_LEVEL } from '../../support/replica-builder.js';

export const ROWS = 240;
const TEN_DAYS = 864_000_000;

/** Row id to stamp. A stamp is unique to the transaction, and so to the history, that wrote it. */
export type Table = ReadonlyMap<number, number>;

export interface History {
  readonly builder: ReplicaBuilder;
  /** By TXID, from 1. */
  readonly tables: Table[];
  /** TXIDs that have had a snapshot with the rows of the next one. */
  readonly ahead: Set<number>;
}

/** Equal schema cookies, different meanings. */
const SCHEMAS = ['id integer primary key, stamp, pad', 'pad, stamp, id integer primary key'];

export class World {
  readonly store = new MemoryStore();
  readonly histories: History[] = [];
  #stamp = 0;
  #clock = Date.UTC(2025, 0, 1);
  #faults: (Fault | undefined)[] = [];
  #faulted = false;
  #ambush: number | undefined;
  #halfUploaded: number | undefined;

  constructor(readonly layout: 'folder' | 'bucket') {
    this.store.intercept = ({ operation }) => {
      if (operation === 'read' && this.#ambush !== undefined && this.#ambush-- === 0) {
        this.#ambush = undefined;
        this.#faulted = true;
        this.snapshot();
        this.expire();
      }
      this.#faulted ||= this.#faults.length > 0;
      return this.#faults.shift();
    };
  }

  get current(): History {
    return this.histories.at(-1) as History;
  }

  get builder(): ReplicaBuilder {
    return this.current.builder;
  }

  /** Whether the store has misbehaved since `calm()`, or is about to. */
  get isTroubled(): boolean {
    return this.#faulted || this.#faults.length > 0 || this.#ambush !== undefined || !!this.store.editListing;
  }

  /** Starts another history under the same keys, by default in an emptied replica. */
  async restart(pageSize: number, isEmptied = true): Promise<void> {
    const { store, layout } = this;
    this.#clock += 2 * TEN_DAYS;
    await this.histories.at(-1)?.builder.close();
    const encoding = this.histories.length % 2 ? 'frame' : 'block';
    const builder = new ReplicaBuilder({
      store,
      layout,
      pageSize,
      encoding,
      walSalt: this.histories.length + 1,
    });
    const history = { builder, tables: [], ahead: new Set<number>() };
    const schema = `create table t (${SCHEMAS[this.histories.length % 2]}); create index t_stamp on t (stamp)`;
    await this.#commit(history, new Map(), schema, [1, ROWS]);
    if (isEmptied) store.clear();
    this.#halfUploaded = undefined;
    this.histories.push(history);
    history.builder.publish(0, 1);
  }

  /** Writes rows. `lost` leaves a gap before its file, and `half` uploads only half of it for now. */
  async write(from: number, to: number, upload: 'whole' | 'lost' | 'half'): Promise<void> {
    this.finishUpload();
    if (upload === 'lost') await this.#commit(this.current, this.#newest(), '', [1, 10]);
    const txid = await this.#commit(this.current, this.#newest(), '', [from, to]);
    if (upload !== 'half') return void this.builder.publish(0, txid);
    const bytes = this.builder.encode(txid);
    this.store.put(this.builder.key(0, txid), bytes.subarray(0, bytes.length >> 1));
    this.#halfUploaded = txid;
  }

  /** Writes rows while the primary's clock is ten days ahead. */
  async writeDatedAhead(from: number, to: number): Promise<void> {
    this.#clock += TEN_DAYS;
    await this.write(from, to, 'whole');
    this.#clock -= TEN_DAYS;
  }

  /** Level 0 expires, and a new history of `length` starts beside the rest. Gives what removes the old files. */
  async restartBeside(pageSize: number, length: number): Promise<() => void> {
    this.finishUpload();
    this.compact(1);
    this.builder.remove(0);
    const leftovers = this.store.keys();
    await this.restart(pageSize, false);
    for (let row = 2; row <= length; row++) await this.write(row, row, 'whole');
    return () => {
      for (const key of leftovers) this.store.delete(key);
    };
  }

  /** A snapshot holds a transaction that has not been synced, and all before it expires. Gives the sync. */
  async snapshotAhead(): Promise<() => void> {
    const { builder } = this;
    const holding = await this.#commit(this.current, this.#newest(), '', [1, ROWS]);
    this.current.ahead.add(holding - 1);
    builder.snapshot(holding - 1, { holding, time: builder.timeOf(holding) - 100 });
    this.expire();
    return () => {
      builder.publish(0, holding);
      this.snapshot();
      this.expire();
    };
  }

  /** Litestream restarts and skips a write to every row. Gives the snapshot that holds it. */
  async skipWrite(): Promise<() => void> {
    const { builder, current } = this;
    const stamp = ++this.#stamp;
    current.tables.push(new Map([...this.#newest().keys()].map((id) => [id, stamp])));
    this.#clock += 1000;
    builder.hasHealed = false;
    await builder.commit(`update t set stamp = ${stamp}`, { time: this.#clock, skipped: true });
    return () => {
      this.snapshot();
      builder.hasHealed = true;
    };
  }

  /** A copy of the store, without its faults, in which another primary has compacted other last rows than ours. */
  withSecondPrimary(): { store: MemoryStore; ours: string; theirs: string } {
    const { builder, layout } = this;
    const store = new MemoryStore();
    for (const key of this.store.keys()) store.put(key, this.store.get(key));
    const other = new ReplicaBuilder({ store, layout, pageSize: builder.pageSize });
    for (let txid = 1; txid <= builder.txid; txid++) {
      const { commit, pages } = builder.changes(txid);
      const altered = [...pages].map(([number, page]) => [number, page.map((byte) => ~byte)] as const);
      const change = { commit, pages: txid < builder.txid ? pages : new Map(altered) };
      other.commitPages(change, { time: builder.timeOf(txid), publish: false });
    }
    const ours = builder.key(1, builder.txid);
    store.put(ours, builder.encode(builder.txid));
    return { store, ours, theirs: other.publish(1, builder.txid - 1, builder.txid) };
  }

  async shrink(keep: number): Promise<void> {
    this.finishUpload();
    const table = new Map([...this.#newest()].filter(([id]) => id <= keep));
    const txid = await this.#commit(this.current, table, `delete from t where id > ${keep}; vacuum`, [1, 1]);
    this.builder.publish(0, txid);
  }

  finishUpload(): void {
    if (this.#halfUploaded) this.builder.publish(0, this.#halfUploaded);
    this.#halfUploaded = undefined;
  }

  compact(level: number): void {
    this.builder.compact(level, level === 1 ? this.#uploaded() : this.#reach(level - 1));
  }

  snapshot(): void {
    const txid = this.#uploaded();
    if (this.#reach(SNAPSHOT_LEVEL) >= txid) return;
    this.builder.snapshot(txid, { time: this.builder.timeOf(txid) + 500 });
  }

  /** Deletes the level-0 files that level 1 holds, but for the newest `keep`. */
  trimLevel0(keep: number): void {
    this.builder.remove(0, 1, Math.min(this.#reach(1), this.builder.txid - keep));
  }

  /** Deletes all that the newest snapshot makes needless. */
  expire(): void {
    const covered = this.#reach(SNAPSHOT_LEVEL) - 1;
    for (const level of [0, 1, 2, SNAPSHOT_LEVEL]) this.builder.remove(level, 1, covered);
  }

  /** The next requests meet these faults, one each. */
  fail(faults: readonly (Fault | undefined)[]): void {
    this.#faults = [...faults];
  }

  /** A snapshot and its expiry happen just as a read arrives, after `reads` others. */
  ambush(reads: number): void {
    this.#ambush = reads;
  }

  /** The next listing comes backwards, and without the newest file. */
  garbleListing(): void {
    this.store.editListing = (objects) => {
      this.store.editListing = undefined;
      this.#faulted = true;
      const newest = this.builder.key(0, this.builder.txid);
      return objects.filter(({ key }) => key !== newest).reverse();
    };
  }

  calm(): void {
    this.#faults = [];
    this.#faulted = false;
    this.#ambush = undefined;
    this.store.editListing = undefined;
  }

  /** Every TXID to which some chain of whole files leads. Deliberately not the reader's own algorithm. */
  reachable(usable: (file: PublishedFile) => boolean = () => true): number[] {
    const files = this.builder.files.filter(usable);
    const reached = new Set([0]);
    for (const txid of reached) {
      for (const { min, max } of files) if (min <= txid + 1 && max > txid) reached.add(max);
    }
    return [...reached].filter(Boolean).sort((a, b) => a - b);
  }

  async close(): Promise<void> {
    await this.histories.at(-1)?.builder.close();
  }

  #newest(): Table {
    return this.current.tables.at(-1) as Table;
  }

  #uploaded(): number {
    return Math.max(...this.builder.files.map((file) => file.max));
  }

  #reach(level: number): number {
    return Math.max(0, ...this.builder.files.filter((file) => file.level === level).map((file) => file.max));
  }

  /** Runs `sql`, after which the table is `before`, and then stamps the rows `from` to `to`. */
  #commit(history: History, before: Table, sql: string, [from, to]: [number, number]): Promise<number> {
    const stamp = ++this.#stamp;
    const table = new Map(before);
    for (let id = from; id <= to; id++) table.set(id, stamp);
    history.tables.push(table);
    this.#clock += 1000;
    const stamping = `with recursive n(i) as (select ${from} union all select i + 1 from n where i < ${to})
      insert or replace into t (id, stamp, pad) select i, ${stamp}, zeroblob(iif(i % 50, 150, 1500)) from n`;
    return history.builder.commit(`${sql}; ${stamping}`, { time: this.#clock, publish: false });
  }
}

// One reader with its transactions and handles in the past, whose every answer is checked against the world.
import { isDeepStrictEqual } from 'node:util';
import { expect } from 'vitest';
import { ignore, sleep } from '../../../src/base/async.js';
import { type ErrorCode, hasCode } from '../../../src/base/errors.js';
import { LATEST } from '../../../src/base/point.js';
import type { Connection, Database, Queryable } from '../../../src/client/api.js';
import { Lister } from '../../../src/formats/ltx/listing.js';
import { findConflicts } from '../../../src/replica/conflicts/find-conflicts.js';
import { Replica } from '../../../src/replica/replica.js';
import { MANUAL } from '../../support/reader.js';
import { hexTxid } from '../../support/replica-builder.js';
import { behindMissCache } from '../miss-cache.js';
import { pollRoutinely, replicaBehind } from '../support.js';
import { ROWS, type Table, type World } from './world.js';

export interface Question {
  readonly from: number;
  readonly to: number;
  /** Through the index on stamps, which reads other pages than the table's. */
  readonly byIndex: boolean;
}

/** A state of the database: which history, counted from 0, and which TXID in it. */
interface Place {
  readonly history: number;
  readonly txid: number;
  /** Its rows are those of a snapshot that was ahead. */
  readonly isAhead?: true;
}

interface Pinned<T> {
  readonly reader: T;
  /** Known from its first answer on. */
  place?: Place;
}

const MAX_LAG = 15;
export const SILENT = { debug: ignore, info: ignore, warn: ignore, error: ignore };
const STORE_FAILURES: ErrorCode[] = ['STORE_UNAVAILABLE', 'STORE_DENIED'];

/** Row 1 is always there and always asked for, so that every answer belongs to one history only. */
function rowsOf(table: Table | undefined, { from, to }: Question) {
  const rows = [...(table ?? [])].filter(([id]) => id === 1 || (id >= from && id <= to));
  return rows.sort(([a], [b]) => a - b).map(([id, stamp]) => ({ id, stamp }));
}

export class Session {
  readonly #transactions = new Map<number, Pinned<Connection>>();
  readonly #trips = new Map<number, Pinned<Database>>();
  /** The newest state that the following handle has shown. */
  #seen: Place = { history: 0, txid: 1 };
  #strict: Replica | undefined;

  constructor(
    readonly world: World,
    readonly db: Database,
    /** Counts outcomes, so that the test can tell that it reached them. */
    readonly tally: (outcome: string) => void,
  ) {}

  /** A poll that meets no fault leaves the reader up to date, or visibly stalled at the last good TXID. */
  async poll(byKey = false): Promise<void> {
    const { world } = this;
    const status = await (byKey ? pollRoutinely(this.db, 10) : this.db.refresh());
    this.tally(status.state);
    if (world.isTroubled) return;
    const txid = world.reachable().at(-1) as number;
    const history = world.histories.length - 1;
    if (txid < world.builder.txid) {
      expect(status.state).toBe('stalled');
      if (this.#seen.history === history) expect(status.txid).toBe(hexTxid(txid));
    } else {
      expect(status).toMatchObject({
        state: expect.stringMatching(/following|restarted/),
        txid: hexTxid(txid),
      });
      this.#seen = { history, txid };
    }
  }

  /** The reader moves to a history that starts beside the old one, and its older snapshots do not. */
  async restartBeside(pageSize: number, length: number, question: Question): Promise<void> {
    this.world.calm();
    const removeLeftovers = await this.world.restartBeside(pageSize, length);
    await pollRoutinely(this.db);
    await this.#askEveryone(question);
    await this.poll();
    await this.#askEveryone(question);
    this.tally('second history');
    removeLeftovers();
  }

  /** Each answer is wholly of one state or the other, while a snapshot is ahead of its TXID. */
  async snapshotAhead(polls: boolean, question: Question): Promise<void> {
    await this.world.write(question.from, question.to, 'whole');
    await this.catchUp(question);
    const sync = await this.world.snapshotAhead();
    if (polls) await this.db.refresh();
    await this.#askEveryone({ ...question, from: 1, to: ROWS });
    sync();
  }

  /** Once a snapshot holds a write that Litestream had skipped, the reader has it too, and `verify` names its TXID. */
  async skippedWrite(expiresAtOnce: boolean, question: Question): Promise<void> {
    const { world } = this;
    await this.catchUp(question);
    const heal = await world.skipWrite();
    await pollRoutinely(this.db);
    heal();
    const txid = BigInt(world.builder.txid);
    const replica = new Replica(world.store);
    const listing = await new Lister(replica.store).all();
    const found = await findConflicts(replica.opener, listing, { all: true }).finally(() => replica.close());
    expect(found).toMatchObject([{ to: txid }]);
    if (expiresAtOnce) world.expire();
    await replicaBehind(this.db).pollFull();
    expect(await this.#ask(this.db, question, undefined)).toMatchObject({ txid: Number(txid) });
    world.expire();
    await this.#askEveryone(question);
    this.tally('skipped write');
  }

  /** With `maxLag`, and a cache that keeps misses for good, a reader is at the newest TXID or says that it is stale. */
  async readStrictly(): Promise<void> {
    const { world } = this;
    if (!this.#strict) {
      await this.catchUp({ from: 1, to: 1, byIndex: false });
      this.#strict = new Replica(behindMissCache(world.store).cache, {
        ...MANUAL,
        maxLag: MAX_LAG,
        logger: SILENT,
      });
      await this.#strict.open(LATEST);
    }
    await sleep(MAX_LAG + 1);
    await this.#strict.pacer.poll();
    try {
      await this.#strict.freshen();
      if (!world.isTroubled) expect(this.#strict.head?.txid).toBe(BigInt(world.builder.txid));
      this.tally('answer within maxLag');
    } catch (error) {
      if (!hasCode(error, 'STALE')) throw error;
      this.tally('STALE');
    }
  }

  async close(): Promise<void> {
    await Promise.all([this.db.close(), this.#strict?.close()]);
  }

  /** No files contradict each other, until a second primary writes. Then its files are named. */
  async secondPrimary(question: Question): Promise<void> {
    await this.world.write(question.from, question.to, 'whole');
    const { store, ours, theirs } = this.world.withSecondPrimary();
    const conflicts = async () => {
      const replica = new Replica(store);
      const listing = await new Lister(replica.store).all();
      const found = await findConflicts(replica.opener, listing, { all: true }).finally(() =>
        replica.close(),
      );
      return found.map(({ unsound }) => unsound.map(({ key }) => key));
    };
    expect(await conflicts()).toContainEqual([theirs, ours]);
    store.delete(theirs);
    expect(await conflicts()).toEqual([]);
    this.tally('second primary');
  }

  async query(question: Question): Promise<void> {
    const place = await this.#ask(this.db, question, undefined);
    if (place) this.#advanceTo(place);
  }

  /** Asks inside the transaction in `slot`, beginning one if there is none. */
  async queryInTransaction(slot: number, question: Question): Promise<void> {
    let transaction = this.#transactions.get(slot);
    if (!transaction) {
      transaction = { reader: await this.db.connection() };
      this.#transactions.set(slot, transaction);
      const begun = await transaction.reader.all('begin').catch((error) => this.#excuse(error, undefined));
      if (!begun) return this.endTransaction(slot);
    }
    const place = await this.#ask(transaction.reader, question, transaction.place);
    if (!place) return this.endTransaction(slot);
    if (!transaction.place) this.#advanceTo(place);
    else if (!isDeepStrictEqual(place, this.#seen)) this.tally('answer from an overtaken snapshot');
    transaction.place = place;
  }

  async endTransaction(slot: number): Promise<void> {
    await this.#transactions.get(slot)?.reader.close();
    this.#transactions.delete(slot);
  }

  /** Goes to a TXID, or to `offset` milliseconds from its time. */
  async travel(slot: number, txid: number, offset: number | undefined): Promise<void> {
    const { world } = this;
    await this.#trips.get(slot)?.reader.close();
    this.#trips.delete(slot);
    const time = world.builder.timeOf(txid) + (offset ?? 0);
    const expected =
      offset === undefined
        ? world.reachable().find((reached) => reached === txid)
        : world.reachable((file) => file.time <= time).at(-1);
    try {
      const reader = await this.db.at(offset === undefined ? `txid:${hexTxid(txid)}` : new Date(time));
      const reached = Number(`0x${reader.status().txid}`);
      if (!world.isTroubled) expect(reached).toBe(expected);
      else if (offset === undefined) expect(reached).toBe(txid);
      else expect(world.builder.timeOf(reached)).toBeLessThanOrEqual(time);
      this.#trips.set(slot, { reader, place: { history: world.histories.length - 1, txid: reached } });
      this.tally('trip');
    } catch (error) {
      if (
        !hasCode(
          error,
          'POINT_UNAVAILABLE',
          'REPLICA_GAP',
          'REPLICA_CORRUPT',
          'REPLICA_EMPTY',
          ...STORE_FAILURES,
        )
      ) {
        throw error;
      }
      // A time may lie beyond a gap or in a half-uploaded file, where the state before them would be wrong.
      const isBlocked = offset !== undefined && this.#isBeyondDamage(time);
      if (!world.isTroubled && expected !== undefined && !isBlocked) throw error;
      this.tally('refused trip');
    }
  }

  async queryInPast(slot: number, question: Question): Promise<void> {
    const trip = this.#trips.get(slot);
    if (trip) await this.#ask(trip.reader, question, trip.place);
  }

  /** Once faults stop and compaction has closed any gap, the reader is at the newest TXID and can answer. */
  async catchUp(question: Question): Promise<void> {
    const { world } = this;
    world.calm();
    world.finishUpload();
    world.compact(1);
    await this.poll();
    const newest = { history: world.histories.length - 1, txid: world.builder.txid };
    expect(await this.#ask(this.db, question, undefined)).toEqual(newest);
  }

  async #askEveryone(question: Question): Promise<void> {
    for (const slot of [0, 1]) {
      await this.queryInPast(slot, question);
      await this.queryInTransaction(slot, question);
    }
    await this.query(question);
  }

  #advanceTo(place: Place): void {
    const { history, txid } = this.#seen;
    expect(place.history - history || place.txid - txid, 'the reader went back').toBeGreaterThanOrEqual(0);
    this.#seen = place;
  }

  #isBeyondDamage(time: number): boolean {
    const { builder } = this.world;
    const reach = this.world.reachable().at(-1) as number;
    return reach < builder.txid && builder.timeOf(reach) <= time;
  }

  /** Where the answer is the true one. Undefined after an error that the state of the world permits. */
  async #ask(reader: Queryable, question: Question, pinned: Place | undefined): Promise<Place | undefined> {
    const { from, to, byIndex } = question;
    const sql = `select id, stamp from t ${byIndex ? 'indexed by t_stamp where stamp > 0 and' : 'where'}
      (${byIndex ? '+id = 1 or +id' : 'id = 1 or id'} between ? and ?) order by +id`;
    // A transaction's first read pins the reader's newest state, which may have expired since the last poll.
    const newest = { history: this.#seen.history, txid: Number(`0x${this.db.status().txid}`) };
    const answer = await reader.query(sql, [from, to]).catch((error) => {
      const isOvertaken =
        reader !== this.db && hasCode(error, 'SNAPSHOT_EXPIRED') && !this.#isRetained(newest);
      return this.#excuse(error, pinned ?? (isOvertaken ? newest : undefined));
    });
    if (!answer) return undefined;

    const txid = Number(`0x${answer.txid}`);
    const truths = this.world.histories.map(({ tables }) => rowsOf(tables[txid - 1], question));
    const history = truths.findIndex((rows) => rows.length > 0 && isDeepStrictEqual(rows, answer.rows));
    const ahead = this.world.histories.findIndex(
      ({ ahead, tables }) =>
        ahead.has(txid) && isDeepStrictEqual(rowsOf(tables[txid], question), answer.rows),
    );
    if (ahead >= 0) {
      const place = { history: ahead, txid, isAhead: true } as const;
      if (pinned) expect(place).toEqual(pinned);
      this.tally('answer from a snapshot that is ahead');
      return place;
    }
    if (history < 0) expect(answer.rows, `rows at TXID ${txid}`).toEqual(truths.at(pinned?.history ?? -1));
    if (pinned) expect({ history, txid }).toEqual(pinned);
    this.tally('answer');
    return { history, txid };
  }

  #isRetained({ history, txid }: Place): boolean {
    const { histories, current } = this.world;
    return (
      history === histories.length - 1 && this.world.reachable().includes(txid) && !current.ahead.has(txid)
    );
  }

  #excuse(error: unknown, pinned: Place | undefined): undefined {
    const { world } = this;
    let isPermitted = false;
    if (hasCode(error, ...STORE_FAILURES)) isPermitted = world.isTroubled;
    else if (pinned) {
      isPermitted = hasCode(error, 'SNAPSHOT_EXPIRED') && (!this.#isRetained(pinned) || world.isTroubled);
    } else {
      const isBroken = world.reachable().at(-1) !== world.builder.txid;
      isPermitted = hasCode(error, 'SNAPSHOT_EXPIRED', 'REPLICA_GAP', 'REPLICA_CORRUPT', 'REPLICA_EMPTY');
      isPermitted &&= isBroken || world.isTroubled;
    }
    if (!isPermitted || !(error instanceof Error && 'code' in error)) throw error;
    this.tally(String(error.code));
    return undefined;
  }
}

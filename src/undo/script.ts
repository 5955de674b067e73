// The statements that turn the old state into the new one. On a database that has moved on they keep all that came
// later, or stop and change nothing. The rows come first, into temporary tables; then the checks; then the writes.
//
// A row is written only if it is still the row that is meant (identity/), and nothing has happened to what is replaced.
// What the replica holds of that is read now (later/). What comes after its head, the script must prove when it runs.

import { LitetapError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import type { OpenReplica } from '../client/open-replica.js';
import { isRedefined, type Pair } from '../history/compare/pairing.js';
import { describeMerged, MERGED_ADVICE } from '../history/merged.js';
import { foldName } from '../sqlite/quoting.js';
import { isVirtual, type SchemaObject } from '../sqlite/schema/model.js';
import { looksLikeShadow } from '../sqlite/schema/virtual-tables.js';
import type { Parameter } from '../sqlite/values.js';
import {
  type Counter,
  countersOf,
  isLitestreamCounter,
  planCounters,
  setLitestreamCounter,
  setPragmas,
} from './counters.js';
import { readFills } from './fills.js';
import { planForeignKeys } from './foreign-keys.js';
import { shadowPairs } from './full-text/index-changes.js';
import { IndexWriter } from './full-text/index-writer.js';
import { planSettings } from './full-text/settings.js';
import { checkIdentity } from './identity/checks.js';
import { Marks } from './identity/marks.js';
import { checkConflicts } from './later/conflicts.js';
import { describeState, isUndo, readLater } from './later/history.js';
import { checkParents, type Parents, trackParents } from './later/parents.js';
import { TrackedTable } from './later/tracked-table.js';
import { checkRows, checkWhole } from './row-checks.js';
import { namesOf } from './row-finder.js';
import { RowWriter } from './row-writer.js';
import { described, SchemaWriter } from './schema-writer.js';
import type { Selected } from './selection/selected.js';
import { StagedRows } from './staged-rows.js';
import { isNamed, type Lines, OPENING, Steps } from './steps.js';
import { countedStages, triggersToFire } from './triggers.js';

type Objects = Pair<SchemaObject>;

export interface ScriptOptions {
  readonly open: OpenReplica;
  /** Leaves out the checks that nothing later is lost. */
  readonly force?: boolean;
  /** By `table.column`, the value that inserted rows get in a column that was added since. */
  readonly fill?: Readonly<Record<string, Parameter>>;
  readonly log?: Log;
}

const objectOf = (pair: Objects) => (pair.new ?? pair.old) as SchemaObject;

export class Script {
  readonly #comparison: Selected;
  readonly #steps: Steps;
  readonly #schema: SchemaWriter;
  readonly #fills: ReturnType<typeof readFills>;
  readonly #tables: StagedRows[] = [];
  readonly #indexes: IndexWriter[] = [];

  constructor(comparison: Selected, { open, force = false, fill = {}, log }: ScriptOptions) {
    this.#comparison = comparison;
    this.#steps = new Steps(comparison, force, open, log);
    this.#schema = new SchemaWriter(this.#steps, comparison.schemas.old);
    this.#fills = readFills(this.#steps, fill);
  }

  async *lines(): Lines {
    const [steps, comparison, tables] = [this.#steps, this.#comparison, this.#tables];
    const { old, new: next } = comparison.snapshots;
    const merged = await comparison.merged();
    yield `-- From ${describeState(old)} to ${describeState(next)}. Apply it with: sqlite3 -bail DATABASE < FILE`;
    if (merged)
      yield steps.warning(
        `this holds all that was done in ${describeMerged(merged)}, good writes included; ${MERGED_ADVICE}`,
      );
    yield* OPENING;
    yield '-- The rows, one to a line. To leave a row as it is, delete its line.';
    yield* this.#stage();
    const counters = await countersOf(steps, tables);
    for (const { rows, isLowered } of counters) if (rows.tracked) rows.tracked.hasCounterLowered = isLowered;
    const tracked = tables.flatMap((rows) => (rows.tracked?.isWorthFollowing ? rows.tracked : []));
    const parents = await trackParents(steps, tables);
    yield* readLater(steps, comparison.snapshots, [...tracked, ...parents.map((each) => each.tracked)]);
    yield* this.#plan(counters, parents);
    yield* steps.lines();
  }

  async *#stage(): Lines {
    const { objects, schemas } = this.#comparison;
    const tables = objects.filter((pair) => objectOf(pair).type === 'table');
    const isIndex = (pair: Objects) =>
      (schemas.old.storage(pair.old)?.content ?? schemas.new.storage(pair.new)?.content) !== undefined;
    const ownerOf = (pair: Objects) => schemas.old.ownerOf(pair.old) ?? schemas.new.ownerOf(pair.new);
    // Virtual tables come first, since they drop and create their shadow tables.
    const rank = (pair: Objects) =>
      Number(![pair.old, pair.new].some((object) => object && isVirtual(object)));
    for (const pair of tables.sort((a, b) => rank(a) - rank(b))) {
      const owner = ownerOf(pair);
      const isOfIndex = (schemas.old.storage(owner) ?? schemas.new.storage(owner))?.content !== undefined;
      if (isOfIndex || isLitestreamCounter(pair)) continue;
      // A table that is an index in one state only has its rows in the other.
      const part = isIndex(pair) ? this.#partOf(pair, false) : pair;
      if (part.old || part.new) yield* this.#stageTable(part);
    }
    // An index of a table that was asked for is kept in step with it, even if it was not asked for itself.
    for (const pair of [
      ...tables.filter(isIndex).map((each) => this.#partOf(each, true)),
      ...this.#unaskedIndexes(),
    ]) {
      const index = await IndexWriter.plan(pair, this.#steps, this.#tables, this.#isInTheWay(pair));
      if (index) {
        this.#indexes.push(index);
        yield* index.lines();
      } else if (this.#comparison.hasChosenRows) {
        const cause = `${described(objectOf(pair))} indexes these rows, and can be put back only whole; use --table`;
        throw new LitetapError('UNSUPPORTED', cause);
      } else {
        yield* this.#stageTable(pair);
        for (const shadow of shadowPairs(schemas, pair, isRedefined(pair))) yield* this.#stageTable(shadow);
      }
    }
  }

  #partOf(pair: Objects, isIndex: boolean): Objects {
    const part = (which: 'old' | 'new') =>
      (this.#comparison.schemas[which].storage(pair[which])?.content !== undefined) === isIndex
        ? pair[which]
        : undefined;
    return { old: part('old'), new: part('new') };
  }

  #unaskedIndexes(): Objects[] {
    const { objects, schemas } = this.#comparison;
    return schemas.old.objects.flatMap((old) => {
      const content = schemas.old.storage(old)?.content;
      const next = schemas.new.find('table', old.name);
      if (!content || objects.some((pair) => pair.old === old) || next?.sql !== old.sql) return [];
      const view = schemas.old.find('view', content);
      // Which of a view's documents belong to chosen rows is known only to the triggers.
      if (view && this.#comparison.hasChosenRows) return [];
      const isIndexed = ({ name }: SchemaObject) =>
        view ? foldName(view.sql).includes(foldName(name)) : foldName(name) === foldName(content);
      return this.#tables.some(
        ({ old, isWritten, isRemade }) => old && (isWritten || isRemade) && isIndexed(old),
      )
        ? { old, new: next }
        : [];
    });
  }

  /** Whether SQLite would take a table that is to be written for one of this index's shadow tables, and refuse. */
  #isInTheWay({ old }: Objects): boolean {
    return this.#tables.some(
      ({ pair, isWritten, isRemade }) =>
        old && (isWritten || isRemade) && looksLikeShadow(objectOf(pair), old),
    );
  }

  async *#stageTable(pair: Objects): Lines {
    const diff = await this.#comparison.table(pair);
    const marks = this.#steps.isForced ? undefined : await Marks.choose(diff, diff.skipped);
    const tracked =
      marks && diff.old && new TrackedTable(diff.old, marks, isUndo(this.#comparison.snapshots));
    const rows = new StagedRows(pair, diff, this.#steps, tracked);
    this.#tables.push(rows);
    if (rows.old && rows.new && !rows.keepsRows)
      yield this.#steps.warning(
        `${described(rows.old)} has another key now, so it is replaced with all its rows`,
      );
    yield* rows.lines();
    if (rows.vectors && (rows.isWritten || rows.isRemade))
      yield this.#steps.warning(
        `${described(objectOf(pair))} needs sqlite-vec: give sqlite3 -cmd ".load PATH/vec0"`,
      );
  }

  async *#checkRows(): Lines {
    const [steps, tables, schema] = [this.#steps, this.#tables, this.#comparison.schemas.old];
    // The shadow tables of a virtual table that we cannot read only make sense together.
    const ownerOf = (rows: StagedRows) => (rows.keepsRows ? schema.ownerOf(rows.pair.old) : undefined);
    const owners = new Set(tables.flatMap((rows) => (rows.isWritten && ownerOf(rows)) || []));
    for (const owner of owners)
      yield steps.warning(
        `${described(owner)} is changed through its shadow tables, which works only if nothing has written to it since; if sqlite3 refuses, give it -cmd ".dbconfig defensive off"`,
      );
    for (const rows of steps.isForced ? [] : tables) {
      const { old, tracked } = rows;
      if (old && !rows.pair.new) this.#schema.createIfGone(old, namesOf(old));
      if (owners.has(ownerOf(rows) as SchemaObject)) yield* checkWhole(steps, rows);
      else if (old && (rows.isWritten || rows.isRemade)) {
        yield* checkRows(steps, rows, old, countedStages(steps, rows, tables));
        if (!tracked || !rows.isWritten) continue;
        yield* checkIdentity(steps, rows, tracked);
        yield* checkConflicts(steps, rows, tracked);
      }
    }
  }

  async *#plan(counters: Counter[], parents: Parents[]): Lines {
    const [steps, schema, tables, indexes] = [this.#steps, this.#schema, this.#tables, this.#indexes];
    const remade = [...indexes, ...tables].filter((each) => each.isRemade).map((each) => each.pair);
    const written = [...indexes, ...tables.filter((rows) => rows.isWritten)].map((each) => each.pair.old);
    const firing = yield* triggersToFire(steps, tables, written);
    const others = this.#othersToRemake(remade).filter(({ old }) => !firing.includes(old as SchemaObject));
    for (const trigger of firing) schema.checkUnchanged({ old: trigger, new: trigger });
    const writers = new Map(
      tables.map((rows) => [
        rows,
        new RowWriter(steps, rows, this.#fills.get(foldName(rows.new?.name ?? ''))),
      ]),
    );

    this.#checkSchema([...remade, ...others]);
    yield* this.#checkRows();
    for (const each of parents) yield* checkParents(steps, each);
    const setSettings: (() => void)[] = [];
    // Shadow tables that are written as rows bring the settings with them.
    for (const each of [...indexes, ...tables.filter((rows) => rows.new && isVirtual(rows.new))])
      if (each.isRemade || !this.#comparison.hasChosenRows) setSettings.push(await planSettings(steps, each));
    const setCounters = planCounters(steps, counters);
    const checkForeignKeys = yield* planForeignKeys(steps, tables);
    for (const index of indexes) index.takeOut();
    for (const writer of writers.values()) writer.hold();

    for (const type of ['trigger', 'index', 'view'])
      for (const { old } of others) if (old?.type === type) schema.drop(old);
    for (const { old } of remade) {
      if (old) schema.drop(old);
      // Until it reads the schema again, SQLite goes on protecting what it took for shadow tables.
      if (old && indexes.some((index) => index.pair.old === old))
        steps.add('PRAGMA writable_schema = RESET;');
    }
    for (const { pair, isRemade } of tables) {
      if (!pair.new || !isRemade) continue;
      if (this.#comparison.schemas.new.ownerOf(pair.new)) schema.drop(pair.new);
      schema.create(pair.new);
    }
    for (const writer of writers.values()) writer.write();
    for (const type of ['index', 'view'])
      for (const pair of others) if (pair.new?.type === type) schema.create(pair.new);
    for (const index of indexes) {
      if (index.isRemade && index.pair.new) schema.create(index.pair.new);
      index.putIn(index.content && writers.get(index.content)?.displaced);
    }
    for (const pair of others) if (pair.new?.type === 'trigger') schema.create(pair.new);
    for (const set of setSettings) set();
    await setLitestreamCounter(steps);
    await setCounters();
    setPragmas(steps);
    checkForeignKeys();
  }

  /** Indexes, views and triggers that are redefined or go with their table, and triggers that must not fire. */
  #othersToRemake(remade: readonly Objects[]): Objects[] {
    const others = this.#comparison.objects.filter((pair) => objectOf(pair).type !== 'table');
    const parents = [
      ...remade,
      ...others.filter((pair) => objectOf(pair).type === 'view' && isRedefined(pair)),
    ];
    return others.filter((pair) => {
      const { type, parent } = objectOf(pair);
      if (isRedefined(pair) || parents.some((each) => isNamed(each.old, parent))) return true;
      return type === 'trigger' && this.#tables.some((rows) => rows.isWritten && isNamed(rows.old, parent));
    });
  }

  #checkSchema(remade: readonly Objects[]): void {
    const schema = this.#schema;
    const has = (which: 'old' | 'new', { name, type }: SchemaObject) =>
      remade.some(
        (pair) => isNamed(pair[which], name) && (pair[which]?.type === 'trigger') === (type === 'trigger'),
      );
    for (const pair of remade) {
      schema.checkUnchanged(pair);
      if (pair.new && !has('old', pair.new)) schema.checkNameIsFree(pair.new);
      if ((pair.old?.type === 'table' || pair.old?.type === 'view') && !has('new', pair.old))
        schema.checkUnused(pair.old);
    }
    const guarded = this.#indexes.flatMap((index) => (index.isWritten && index.pair.old?.name) || []);
    for (const rows of this.#tables) {
      const { old, new: next, deletes, updates, inserts, takesRowsOut } = rows;
      if (!old || !next) continue;
      const lost = old.names.filter(
        (name) => !next.names.some((other) => foldName(other) === foldName(name)),
      );
      if (lost.length > 0) schema.checkUnused(old, lost);
      if (rows.isRemade || !rows.isWritten) continue;
      if (isVirtual(old)) {
        schema.checkUnchanged(rows.pair);
        continue;
      }
      const removes = deletes.count > 0 || takesRowsOut;
      const events = {
        delete: removes,
        update: updates.count > 0,
        insert: inserts.count > 0 || takesRowsOut,
      };
      schema.checkLaterTriggers(old, events, guarded);
    }
    for (const index of this.#indexes)
      if (index.isWritten && !index.isRemade) schema.checkUnchanged(index.pair);
  }
}

import type { Log } from '../../../base/log.js';
import { terminated } from '../../../sqlite/definitions.js';
import { foldName, quoteName, quoteText } from '../../../sqlite/quoting.js';
import { positionOf } from '../../backup.js';
import type { Comparison, TableDiff } from '../compare/comparison.js';
import type { Located } from '../compare/rows.js';
import { isRedefined, type Pair } from '../schema/pairing.js';
import { isVirtual, type SchemaObject } from '../schema/schema.js';
import { literal } from './literals.js';
import { hiddenRowid, RowWriter } from './row-sql.js';

type Lines = AsyncGenerator<string, void>;

interface Job {
  readonly pair: Pair<SchemaObject>;
  readonly diff: TableDiff;
  /** For a table that is defined anew: where its rows wait meanwhile. */
  readonly copy: string | undefined;
}

/** The statements that turn the old state into the new one, in one transaction. */
export class Script {
  readonly #comparison: Comparison;
  readonly #log: Log | undefined;
  /** Tables and views that were dropped or made, and those whose rows were written, by folded name. */
  readonly #remade = new Set<string>();
  readonly #written = new Set<string>();
  readonly #warned = new Set<SchemaObject>();

  constructor(comparison: Comparison, log: Log | undefined) {
    this.#comparison = comparison;
    this.#log = log;
  }

  async *lines(withPragmas: boolean): Lines {
    const { snapshots, objects } = this.#comparison;
    const [from, to] = [snapshots.old, snapshots.new].map(
      ({ view }) => `txid:${positionOf(view).txid} (${positionOf(view).time})`,
    );
    yield `-- From ${from} to ${to}. Apply it with: sqlite3 -bail DATABASE < FILE`;
    // What cascades and triggers once did is in the diff already, so they must not do it again.
    yield 'PRAGMA foreign_keys = OFF;';
    yield 'BEGIN IMMEDIATE;';
    for (const type of ['trigger', 'index', 'view']) {
      for (const { old } of objects.filter(isRedefined)) if (old?.type === type) yield this.#drop(old);
    }
    const jobs = await this.#jobs();
    for (const job of jobs) if (job.copy) yield* this.#copyOut(job, job.copy);
    for (const { pair } of jobs) if (pair.old && isRedefined(pair)) yield this.#drop(pair.old);
    for (const { pair } of jobs) if (pair.new && isRedefined(pair)) yield* this.#create(pair.new);
    for (const job of jobs) if (job.diff.new) yield* this.#rows(job, job.diff.new);
    yield* this.#dependents();
    yield* this.#fullTextIndexes();
    yield* this.#sequences();
    for (const [name, value] of withPragmas ? Object.entries(snapshots.new.header.pragmas) : []) {
      if (value !== snapshots.old.header.pragmas[name]) yield `PRAGMA ${name} = ${value};`;
    }
    yield 'COMMIT;';
  }

  /** Virtual tables come first, since they drop and create the tables that store them. */
  async #jobs(): Promise<Job[]> {
    const jobs: Job[] = [];
    for (const pair of this.#comparison.objects) {
      if ((pair.old ?? pair.new)?.type !== 'table') continue;
      const diff = await this.#comparison.table(pair);
      const keepsRows = isRedefined(pair) && diff.mapping?.sameKey;
      jobs.push({ pair, diff, copy: keepsRows ? `litetap_copy_${jobs.length + 1}` : undefined });
    }
    const rank = ({ pair }: Job) =>
      [pair.old, pair.new].some((object) => object && isVirtual(object)) ? 0 : 1;
    return jobs.sort((a, b) => rank(a) - rank(b));
  }

  #drop({ type, name }: SchemaObject): string {
    if (type === 'table' || type === 'view') this.#remade.add(foldName(name));
    return `DROP ${type.toUpperCase()} IF EXISTS ${quoteName(name)};`;
  }

  *#create(table: SchemaObject): Generator<string> {
    this.#remade.add(foldName(table.name));
    if (this.#comparison.schemas.new.ownerOf(table)) yield this.#drop(table);
    yield terminated(table.sql);
  }

  /** The copy has the new columns but no constraints, which the rows may not meet until they have been changed. */
  async *#copyOut({ diff }: Job, copy: string): Lines {
    const { old, new: next, mapping } = diff;
    if (!old || !next || !mapping) return;
    const { encoding } = next.snapshot.header;
    const names = next.table.columns.map(({ name }) => quoteName(name));
    const values = mapping.sources.map((source, position) => {
      const column = old.table.columns[source];
      return column ? quoteName(column.name) : literal(next.defaults[position] ?? null, encoding);
    });
    const selected = [hiddenRowid(next.table, old.table) ?? [], values].flat().join(', ');
    const writer = new RowWriter(diff, next.table, encoding, `temp.${copy}`);
    yield `CREATE TEMP TABLE ${copy} (${names.join(', ')});`;
    yield `INSERT INTO temp.${copy} (${writer.columnList}) SELECT ${selected} FROM ${quoteName(old.table.name)};`;
    const key = next.table.key.map(({ column }) => names[column]);
    if (key.length > 0) yield `CREATE INDEX temp.${copy}_key ON ${copy} (${key.join(', ')});`;
    yield* writer.change();
  }

  async *#rows({ pair, diff, copy }: Job, { table, snapshot }: Located): Lines {
    const writer = new RowWriter(diff, table, snapshot.header.encoding);
    if (copy) {
      const { columnList } = writer;
      yield `INSERT INTO ${quoteName(table.name)} (${columnList}) SELECT ${columnList} FROM temp.${copy};`;
      yield `DROP TABLE temp.${copy};`;
    } else if (isRedefined(pair)) {
      if (pair.old) yield* this.#warn(pair.old, 'has another key now, so it is replaced with all its rows');
      yield* writer.fill();
    } else {
      for await (const line of writer.change()) {
        if (!this.#written.has(foldName(table.name))) yield* this.#beforeWriting(table);
        yield line;
      }
    }
  }

  *#beforeWriting(table: SchemaObject): Generator<string> {
    const name = foldName(table.name);
    this.#written.add(name);
    const owner = this.#comparison.schemas.new.ownerOf(table);
    if (owner)
      yield* this.#warn(
        owner,
        'is changed through the tables that store it, which is right only if nothing has written to it since',
      );
    for (const pair of this.#comparison.objects) {
      if (pair.old?.type === 'trigger' && foldName(pair.old.parent) === name && !isRedefined(pair))
        yield this.#drop(pair.old);
    }
  }

  *#warn(table: SchemaObject, problem: string): Generator<string> {
    if (this.#warned.has(table)) return;
    this.#warned.add(table);
    const message = `table ${JSON.stringify(table.name)} ${problem}`;
    this.#log?.notice(message);
    yield `-- Warning: ${message}.`;
  }

  /** Indexes, views and triggers that are new, or went with their table. */
  *#dependents(): Generator<string> {
    for (const type of ['index', 'view', 'trigger']) {
      for (const pair of this.#comparison.objects) {
        if (pair.new?.type !== type) continue;
        const parent = foldName(pair.new.parent);
        const isGone = this.#remade.has(parent) || (type === 'trigger' && this.#written.has(parent));
        if (isGone || isRedefined(pair)) yield terminated(pair.new.sql);
      }
    }
  }

  /** Triggers would have kept these up to date. */
  *#fullTextIndexes(): Generator<string> {
    const { old, new: schema } = this.#comparison.schemas;
    for (const [name, content] of schema.externalIndexes) {
      const isTouched = schema.find('view', content)
        ? this.#remade.size + this.#written.size > 0
        : schema.find('table', content) && (this.#isTouched(content) || this.#isTouched(name));
      const exists = this.#isTouched(name) || old.externalIndexes.has(name);
      if (isTouched && exists)
        yield `INSERT INTO ${quoteName(name)} (${quoteName(name)}) VALUES ('rebuild');`;
    }
  }

  /** A counter that has gone past both states is left alone, so that no id is handed out twice. */
  async *#sequences(): Lines {
    const { schemas, objects } = this.#comparison;
    const [olds, news] = [await schemas.old.sequences(), await schemas.new.sequences()];
    for (const pair of objects) {
      if (pair.new?.type !== 'table') continue;
      const { name } = pair.new;
      const [was, is] = [olds.get(pair.old?.name ?? name), news.get(name)];
      if (was === is && (is === undefined || !this.#isTouched(name))) continue;
      const row = `sqlite_sequence WHERE name = ${quoteText(name)}`;
      if (
        is === undefined &&
        this.#remade.has(foldName(name)) &&
        !schemas.new.find('table', 'sqlite_sequence')
      )
        continue;
      yield `DELETE FROM ${row} AND seq <= ${(was ?? 0n) > (is ?? 0n) ? was : is};`;
      if (is !== undefined)
        yield `INSERT INTO sqlite_sequence SELECT ${quoteText(name)}, ${is} WHERE NOT EXISTS (SELECT 1 FROM ${row});`;
    }
  }

  #isTouched(name: string): boolean {
    return this.#remade.has(foldName(name)) || this.#written.has(foldName(name));
  }
}

// A script's part for a full-text table that keeps no text: one that indexes another table, or a contentless one. The
// documents that differ are taken out before the rows are written, and put in afterwards.

import { isRedefined, type Pair } from '../../history/compare/pairing.js';
import { moduleOf, moduleOption } from '../../sqlite/definitions.js';
import { foldName, quoteName, quoteText } from '../../sqlite/quoting.js';
import type { SchemaObject } from '../../sqlite/schema/model.js';
import { textColumns } from '../../sqlite/schema/virtual-tables.js';
import type { StagedRows } from '../staged-rows.js';
import { inMain, none, Stage, type Steps, shown } from '../steps.js';
import { contentQuery, type DocumentText, detailOf, tokenizerArguments } from './documents.js';
import { type IndexChanges, indexChanges } from './index-changes.js';

export class IndexWriter {
  readonly #steps: Steps;
  readonly #changes: IndexChanges;
  readonly #stage: Stage;
  /** The documents that were in the index when the script began, with their text. */
  #taken: string | undefined;

  private constructor(
    readonly pair: Pair<SchemaObject>,
    readonly isRemade: boolean,
    /** The table that it indexes, if the script has that. */
    readonly content: StagedRows | undefined,
    changes: IndexChanges,
    steps: Steps,
  ) {
    this.#steps = steps;
    this.#changes = changes;
    const texts = (which: 'old' | 'new') => columnsOf(pair[which]).map((name) => `${which}_${name}`);
    const { name } = (pair.new ?? pair.old) as SchemaObject;
    const columns = ['doc PRIMARY KEY', 'old', 'new', ...texts('old'), ...texts('new')];
    this.#stage = new Stage(steps, `index ${name}`, columns);
  }

  /** Undefined if it can be changed only through its shadow tables. */
  static async plan(
    pair: Pair<SchemaObject>,
    steps: Steps,
    tables: readonly StagedRows[],
    mustRemake: boolean,
  ): Promise<IndexWriter | undefined> {
    const name = steps.comparison.schemas.new.storage(pair.new)?.content;
    const content = tables.find((rows) => name && rows.new && foldName(rows.new.name) === foldName(name));
    const isRemade = mustRemake || isRedefined(pair);
    const changes = await indexChanges(steps, pair, isRemade, content);
    return changes && new IndexWriter(pair, isRemade, content, changes, steps);
  }

  get isWritten(): boolean {
    return this.isRemade || this.#changes.isRebuilt || this.#changes.documents.size > 0;
  }

  /** For each state, a document has 'content', or 'text' and then that, or NULL if it is not indexed. */
  *lines(): Generator<string> {
    if (!this.isWritten || this.#changes.isRebuilt) return;
    const kindOf = (text?: DocumentText) => (typeof text === 'object' ? 'text' : text);
    const textOf = (table?: SchemaObject, text?: DocumentText) =>
      columnsOf(table).map((_, i) => (typeof text === 'object' ? text[i] : null));
    yield* this.#stage.create();
    for (const [id, { old, new: next }] of this.#changes.documents)
      yield* this.#stage.add([
        id,
        kindOf(old),
        kindOf(next),
        ...textOf(this.pair.old, old),
        ...textOf(this.pair.new, next),
      ]);
  }

  takeOut(): void {
    const [steps, { old, new: next }, { storage }] = [this.#steps, this.pair, this.#changes];
    if (!old) return;
    const content = storage.old?.content;
    // An index of another table holds nothing of its own that could be lost with it.
    if (!this.isWritten || this.#changes.isRebuilt || (content && !next)) return;

    const columns = columnsOf(old);
    const isFts5 = moduleOf(old.sql) === 'fts5';
    const indexed = this.#indexed('old');
    const hasContent = content && this.#changes.hasContent.old;
    const texts = columns.map(
      (name) =>
        `${hasContent ? `CASE s.old WHEN 'text' THEN s.old_${name} ELSE c.${name} END` : `s.old_${name}`} AS ${name}`,
    );
    steps.add(`-- Take documents out of ${shown(old.name)}.`);
    const taken = steps.keep(
      `take out of ${old.name}`,
      `SELECT i.doc AS doc, ${texts.join(', ')}
  FROM (${indexed}) i LEFT JOIN ${this.#stage.name} s ON s.doc = +i.doc${hasContent ? ` LEFT JOIN (${contentQuery(old, content)}) c ON c.doc = i.doc` : ''}${this.isRemade ? '' : `\n  WHERE i.doc IN (SELECT doc FROM ${this.#stage.name})`}`,
    );
    this.#taken = taken;
    if (isFts5 && !steps.isForced) this.#checkTokens(old, taken);
    if (this.isRemade) return;

    const byRowid = !isFts5 || moduleOption(old.sql, 'contentless_delete') === '1';
    steps.write(
      byRowid
        ? `DELETE FROM ${inMain(old)} WHERE rowid IN (SELECT doc FROM ${taken});`
        : `INSERT INTO ${inMain(old)} (${quoteName(old.name)}, rowid, ${namesOf(old)}) SELECT 'delete', * FROM ${taken};`,
    );
    steps.verify(
      none(`SELECT 1 FROM (${indexed}) WHERE doc IN (SELECT doc FROM ${taken})`),
      `documents could not be taken out of table ${shown(old.name)}`,
    );
  }

  /** `displaced` has queries for the content rows that were given other rowids. */
  putIn(displaced: readonly string[] = []): void {
    const [steps, table, { storage, isRebuilt, hasContent }] = [this.#steps, this.pair.new, this.#changes];
    if (!table || !this.isWritten) return;
    const command = `INSERT INTO ${inMain(table)} (${quoteName(table.name)}`;
    const content = hasContent.new ? contentQuery(table, storage.new?.content ?? '') : undefined;
    const problem = `documents could not be put into table ${shown(table.name)}`;
    if (isRebuilt) {
      steps.write(`${command}) VALUES ('rebuild');`);
      if (storage.new?.shadows.has('docsize'))
        steps.verify(none(`SELECT doc FROM (${content}) EXCEPT ${this.#indexed('new')}`), problem);
      return;
    }

    const stage = this.#stage.name;
    steps.add(`-- Put documents into ${shown(table.name)}.`);
    for (const query of moduleOption(table.sql, 'content_rowid') ? [] : displaced)
      steps.add(
        `INSERT OR REPLACE INTO ${stage} (doc, new) SELECT given, 'content' FROM (${query}) JOIN ${stage} ON doc = wanted AND new NOT NULL;`,
        `UPDATE ${stage} SET old = NULL, new = NULL WHERE doc IN (SELECT wanted FROM (${query}));`,
      );
    // What has left the index since stays out, and what has entered it since goes back in.
    const taken = this.#taken ? `SELECT doc FROM ${this.#taken}` : 'SELECT NULL AS doc WHERE 0';
    const columns = columnsOf(table);
    const parts = [
      `SELECT doc, ${columns.map((name) => `new_${name}`).join(', ')} FROM ${stage} WHERE new = 'text' AND (old IS NULL OR doc IN (${taken}))`,
    ];
    if (content)
      parts.push(`SELECT * FROM (${content}) WHERE doc IN (SELECT doc FROM ${stage} WHERE new = 'content' AND old IS NULL
    UNION SELECT doc FROM (${taken}) WHERE doc NOT IN (SELECT doc FROM ${stage} WHERE new = 'text' OR (new IS NULL AND old NOT NULL)))`);
    const name = steps.keep(`put into ${table.name}`, parts.join('\n  UNION ALL '));
    steps.write(`INSERT INTO ${inMain(table)} (rowid, ${namesOf(table)}) SELECT * FROM ${name};`);
    steps.verify(none(`SELECT 1 FROM ${name} WHERE doc NOT IN (${this.#indexed('new')})`), problem);
  }

  /** Taking a document out with other tokens than it went in with would damage the index. */
  #checkTokens(table: SchemaObject, taken: string): void {
    const steps = this.#steps;
    const copy = steps.temporary(`tokens for ${table.name}`);
    const columns = columnsOf(table);
    steps.add(
      `CREATE VIRTUAL TABLE temp.${copy} USING fts5 (${tokenizerArguments(table, detailOf(table))});`,
      `INSERT INTO temp.${copy} (rowid, ${columns.join(', ')}) SELECT * FROM ${taken};`,
    );
    const position = `CASE col ${textColumns(table)
      .map((name, i) => `WHEN ${steps.literal(name)} THEN 'c${i}'`)
      .join(' ')} END`;
    const live = `SELECT doc, term, ${position} AS col, offset FROM ${this.#terms('main', quoteName(table.name))} WHERE +doc IN (SELECT doc FROM ${taken})`;
    const made = `SELECT doc, term, col, offset FROM ${this.#terms('temp', copy)}`;
    const later = this.#changes.storage.old?.content
      ? ''
      : ` UNION SELECT doc FROM ${taken} WHERE doc NOT IN (SELECT doc FROM ${this.#stage.name} WHERE old NOT NULL)`;
    steps.assumeNone(
      `SELECT ${quoteText(`moved on: ${shown(table.name)} rowid=`)} || doc FROM (
  SELECT doc FROM (${live} UNION ALL ${made}) GROUP BY 1, term, offset, col HAVING count(*) = 1${later}) GROUP BY doc`,
      `in table ${shown(table.name)}, a document that the script takes out of the index has changed since`,
    );
  }

  /** A query for the documents that are in the index. */
  #indexed(which: 'old' | 'new'): string {
    const sizes = this.#changes.storage[which]?.shadows.get('docsize');
    if (sizes) return `SELECT _rowid_ AS doc FROM ${inMain(sizes)}`;
    return `SELECT DISTINCT doc FROM ${this.#terms('main', quoteName(this.pair[which]?.name ?? ''))}`;
  }

  #terms(schema: string, table: string): string {
    const name = this.#steps.temporary('litetap_terms');
    this.#steps.add(`CREATE VIRTUAL TABLE temp.${name} USING fts5vocab (${schema}, ${table}, instance);`);
    return `temp.${name}`;
  }
}

const columnsOf = (table: SchemaObject | undefined) =>
  table ? textColumns(table).map((_, i) => `c${i}`) : [];
const namesOf = (table: SchemaObject) => textColumns(table).map(quoteName).join(', ');

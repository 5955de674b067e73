// The statements that drop and create definitions, and the checks that those are still what they were.

import type { Pair } from '../history/compare/pairing.js';
import { terminated } from '../sqlite/definitions.js';
import { tokenize } from '../sqlite/lexer.js';
import { foldName, quoteName } from '../sqlite/quoting.js';
import { isVirtual, type SchemaObject, type Table, type WriteAction } from '../sqlite/schema/model.js';
import type { Schema } from '../sqlite/schema/schema.js';
import { hasLaterColumns } from './row-writer.js';
import { inMain, none, type Steps, shown } from './steps.js';

const SCHEMA = 'main.sqlite_master';

export const described = ({ type, name }: SchemaObject) => `${type} ${shown(name)}`;

export class SchemaWriter {
  readonly #steps: Steps;
  /** The state that the script starts from. */
  readonly #schema: Schema;

  constructor(steps: Steps, schema: Schema) {
    this.#steps = steps;
    this.#schema = schema;
  }

  /** For what the script drops, whether or not it then makes it again. One that is to go may have gone already. */
  checkUnchanged({ old, new: next }: Pair<SchemaObject>): void {
    if (!old) return;
    const allowed = new Set([old.sql, old.type === 'table' ? old.sql : (next?.sql ?? old.sql)]);
    const isKnown = `sql IN (${this.#steps.list(allowed)})`;
    const condition = next
      ? `EXISTS (${this.#entry(old)} AND ${isKnown})`
      : none(`${this.#entry(old)} AND NOT ${isKnown}`);
    this.#steps.assume(condition, `the definition of ${described(old)} has changed since`);
    if (old.type !== 'table' && old.type !== 'view') return;
    this.#steps.assumeNone(
      `SELECT 'moved on: ' || type || ' ' || name FROM ${SCHEMA} WHERE sql NOT NULL AND ${this.#isLaterOn(old)}`,
      `${described(old)} has a later index or trigger, which would go with it`,
    );
  }

  checkNameIsFree(object: SchemaObject): void {
    this.#steps.assume(none(this.#entry(object)), `the name of ${described(object)} has been taken since`);
  }

  /** For a table or view that will be gone, or else for `columns` of it that will. */
  checkUnused(object: SchemaObject, columns: readonly string[] = []): void {
    const steps = this.#steps;
    const name = steps.literal(object.name);
    const known = this.#schema.all.filter(({ sql }) => mayMention(sql, object.name));
    const code = known.filter(({ type }) => type === 'view' || type === 'trigger').map(({ sql }) => sql);
    const words = [this.#mentions([object.name]), ...(columns.length > 0 ? [this.#mentions(columns)] : [])];
    const target = columns.length > 0 ? ` AND f."to" COLLATE NOCASE IN (${steps.list(columns)})` : '';
    const tables = known.filter(({ type }) => type === 'table').map((table) => table.name);
    steps.assumeNone(
      `SELECT 'moved on: ' || type || ' ' || name FROM ${SCHEMA} m WHERE CASE
  WHEN type IN ('view', 'trigger') THEN sql NOT IN (${steps.list(code)}) AND ${words.join(' AND ')}
  WHEN type = 'table' AND rootpage > 0 THEN name NOT IN (${steps.list(tables)})
    AND EXISTS (SELECT 1 FROM pragma_foreign_key_list(m.name, 'main') f WHERE f."table" = ${name} COLLATE NOCASE${target}) END`,
      `a later view, trigger or foreign key uses ${columns.length > 0 ? `${columns.map(shown).join(' or ')} of ` : ''}${described(object)}, which the script takes away`,
    );
  }

  /**
   * A later trigger cannot be set aside, since it could not be made again. It may fire if it only inserts, into tables
   * where an insert sets off nothing more and that are not `guarded`. Where a table has later columns, rows
   * are deleted and inserted on trial, and then none may.
   */
  checkLaterTriggers(table: Table, writes: Record<WriteAction, boolean>, guarded: readonly string[]): void {
    const events = Object.entries(writes).flatMap(([event, isDone]) => (isDone ? event : []));
    const isUnsafe = writes.delete && hasLaterColumns(this.#steps, table);
    const text = 'lower(sql)';
    const fires = (list: readonly string[]) =>
      list.map((event) => `${text} GLOB '*[^a-z_]${event}[^a-z_]*begin*'`).join(' OR ');
    // A keyword that begins a statement or a conflict clause follows a space, a comment or a semicolon.
    const harms = ['delete', 'update', 'replace'].map(
      (word) => `${text} GLOB '*[^a-z_]begin*[' || char(9, 10, 13) || ' ;/]${word}[^a-z_(]*'`,
    );
    // A name in single quotes is a table's only after INTO. One that cannot be put into a pattern counts as mentioned.
    const body = `substr(lower(later.sql), instr(lower(later.sql), 'begin'))`;
    harms.push(`EXISTS (SELECT 1 FROM ${SCHEMA} WHERE CASE type WHEN 'trigger' THEN ${fires(['insert'])} WHEN 'table' THEN ${text} GLOB '*conflict*replace*' END
      AND (${body} GLOB '*[^a-z0-9_'']' || lower(tbl_name) || '[^a-z0-9_]*' OR ${body} GLOB '*into ''' || lower(tbl_name) || '''*' OR tbl_name GLOB '*[[*?"''\`]*'))`);
    this.#steps.assumeNone(
      `SELECT 'moved on: trigger ' || name FROM ${SCHEMA} later WHERE type = 'trigger' AND ${this.#isLaterOn(table)}
  AND ((${fires(events)})
  AND (${[...harms, ...(guarded.length > 0 ? [this.#mentions(guarded)] : [])].join('\n    OR ')})${isUnsafe ? `\n  OR ${isUnsafe} AND (${fires(['delete', 'insert'])})` : ''})`,
      `${described(table)} has a later trigger that would change other rows`,
    );
  }

  drop(object: SchemaObject): void {
    this.#steps.write(`DROP ${object.type.toUpperCase()} IF EXISTS ${inMain(object)};`);
    this.#steps.verify(none(this.#entry(object)), `${described(object)} could not be dropped`);
  }

  /** So that the checks of a table's rows can run, and pass, if it has gone already. */
  createIfGone(table: SchemaObject, columns: readonly string[]): void {
    this.#steps.write(`CREATE TABLE IF NOT EXISTS ${inMain(table)} (${columns.join(', ')});`);
  }

  create(object: SchemaObject): void {
    const { sql } = object;
    const tokens = [...tokenize(sql)];
    if (sql.includes('\r\n')) this.#createWithCarriageReturns(object);
    else this.#steps.write(terminated(sql));
    // A shell may cut a statement short, or change its line ends.
    const length = [...sql.slice(0, tokens.at(-1)?.end).replaceAll('\r', '')].length;
    const isWhole = tokens.some(({ text }) => text.includes('\r'))
      ? `instr(sql, ${this.#steps.literal(sql.slice(0, tokens.at(-1)?.end))}) = 1`
      : `length(sql) >= ${length}`;
    const why = object.type === 'index' ? ': a later row may break it' : '';
    this.#steps.verify(
      `EXISTS (${this.#entry(object)} AND ${isWhole})`,
      `${described(object)} could not be created${why}`,
    );
  }

  /**
   * The `sqlite3` shell drops a CR before each line feed, and a driver does not. So the definition is given twice, with
   * doubled CRs and as it is, and a placeholder under its name turns the first into a no-op for a driver. The placeholder
   * is reached through a name with a CRLF in it, which the two read differently.
   */
  #createWithCarriageReturns(object: SchemaObject): void {
    const steps = this.#steps;
    const [kept, dropped] = ['"litetap\r\n"', '"litetap\n"'];
    const name = quoteName(object.name);
    const [, second] = tokenize(object.sql);
    const start = [...tokenize(object.sql)][isVirtual(object) || second?.text === 'UNIQUE' ? 3 : 2]?.start;
    const sql = terminated(`${object.sql.slice(0, start)}IF NOT EXISTS ${object.sql.slice(start)}`);
    steps.add(
      '-- This has CRLF line ends. Of its two spellings, the one that is read as it was written takes effect.',
    );
    steps.write(`CREATE TABLE main.${kept} (x);`);
    if (object.type === 'table' || object.type === 'view') {
      steps.add(`CREATE TEMP TABLE ${dropped} (x);`, 'PRAGMA legacy_alter_table = ON;');
      steps.write(
        `ALTER TABLE ${kept} RENAME TO ${name};`,
        sql.replaceAll('\r\n', '\r\r\n'),
        `DROP TABLE ${name};`,
      );
      steps.add('PRAGMA legacy_alter_table = OFF;', `DROP TABLE IF EXISTS temp.${dropped};`);
    } else {
      const placeholder =
        object.type === 'index'
          ? `INDEX ${name} ON ${kept} (x)`
          : `TRIGGER ${name} AFTER INSERT ON ${kept} BEGIN SELECT 1; END`;
      steps.write(
        `CREATE ${placeholder};`,
        `DROP TABLE IF EXISTS main.${dropped};`,
        sql.replaceAll('\r\n', '\r\r\n'),
      );
    }
    steps.write(`DROP TABLE IF EXISTS main.${kept};`, sql);
  }

  /** Triggers have names of their own. All other kinds share theirs. */
  #entry({ type, name }: SchemaObject): string {
    return `SELECT 1 FROM ${SCHEMA} WHERE type ${type === 'trigger' ? '=' : '<>'} 'trigger' AND name = ${this.#steps.literal(name)} COLLATE NOCASE`;
  }

  /** A condition on the schema: it belongs to `parent`, and did not at the start. */
  #isLaterOn(parent: SchemaObject): string {
    const known = this.#schema.all.filter((object) => foldName(object.parent) === foldName(parent.name));
    return `tbl_name = ${this.#steps.literal(parent.name)} COLLATE NOCASE AND name NOT IN (${this.#steps.list(known.map(({ name }) => name))})`;
  }

  /** A condition on the schema: its definition has one of `names` as a whole word. */
  #mentions(names: readonly string[]): string {
    const patterns = names.map((name) => {
      const word = foldName(name).replace(/[*?[]/g, '[$&]').replace(/["'`]/g, '$&*');
      return `lower(sql) || ' ' GLOB ${this.#steps.literal(`*[^a-z0-9_]${word}[^a-z0-9_]*`)}`;
    });
    return `(${patterns.join(' OR ')})`;
  }
}

/** True wherever `#mentions` is. */
function mayMention(sql: string, name: string): boolean {
  return foldName(sql).includes(foldName(name).split(/["'`]/)[0] ?? '');
}

// Reads what a CREATE TABLE statement declares. tables.ts works out what follows from that.
import { malformed } from '../bytes.js';
import { keywordOf } from '../lexer.js';
import { foldName, quoteName } from '../quoting.js';
import type { Check, ForeignKey, SchemaObject, Span } from './model.js';
import { hasWords, type Item, itemsOf, nameOf, namesIn, split, textOf } from './syntax.js';

const TABLE_CONSTRAINT = /^(constraint|primary|unique|check|foreign)$/;
const COLUMN_CONSTRAINT =
  /^(constraint|primary|unique|check|references|default|not|null|collate|deferrable|as)$/;
const KEY_CLAUSE = /^(on \S+ (set |no )?\S+|(match|initially) \S+|(not )?deferrable)/;

export interface DeclaredColumn {
  readonly name: string;
  readonly type: string;
  collation: string;
  isNotNull: boolean;
  default?: Item[];
  generatedSql?: string;
  isVirtual?: boolean;
}

/** A PRIMARY KEY or UNIQUE constraint. */
export interface DeclaredKey {
  readonly isPrimary: boolean;
  /** Each a column, with any COLLATE, ASC or DESC. */
  readonly terms: Item[][];
  /** Whether it stands in a column's definition. */
  readonly isInline: boolean;
}

const spanOf = (items: Item[], from: number, to: number): Span => ({
  start: items[from]?.start ?? 0,
  end: items[to - 1]?.end ?? 0,
});

export class CreateTable {
  readonly columns: DeclaredColumn[] = [];
  readonly keys: DeclaredKey[] = [];
  readonly foreignKeys: ForeignKey[] = [];
  readonly checks: Check[] = [];
  readonly isStrict: boolean;
  readonly withoutRowid: boolean;
  isAutoincrement = false;
  readonly #sql: string;

  constructor({ name, sql }: SchemaObject) {
    const items = itemsOf(sql);
    const at = items.findIndex((item) => item.inside);
    const parts = split(items[at]?.inside ?? []);
    if (!hasWords(items, 0, 'create') || parts.some((part) => part.length === 0))
      throw malformed(`the definition of table ${quoteName(name)} cannot be read`);
    const options = items.slice(at + 1).map(keywordOf);
    this.#sql = sql;
    this.isStrict = options.includes('strict');
    this.withoutRowid = options.includes('without');
    for (const part of parts) {
      if (TABLE_CONSTRAINT.test(keywordOf(part[0]) ?? '')) this.#constraints(part, 0, undefined);
      else this.#column(part);
    }
  }

  #column(items: Item[]): void {
    let end = 1;
    while (end < items.length && !COLUMN_CONSTRAINT.test(keywordOf(items[end]) ?? '')) end++;
    const type = items.slice(1, end > 2 && hasWords(items, end - 2, 'generated', 'always') ? end - 2 : end);
    const column = {
      name: nameOf(items[0]),
      // Of a type that starts with a quote, SQLite keeps what that encloses.
      type: type[0]?.kind === 'word' ? textOf(this.#sql, type) : nameOf(type[0]),
      collation: 'binary',
      isNotNull: false,
    };
    this.columns.push(column);
    this.#constraints(items, end, column);
  }

  /** Every word that starts a constraint is reserved, so what lies between them can be passed over. */
  #constraints(items: Item[], start: number, column: DeclaredColumn | undefined): void {
    for (let at = start; at < items.length; at++) {
      const [keyword, next] = [keywordOf(items[at]), items[at + 1]];
      if (keyword === 'primary' || keyword === 'unique') this.#key(items, at, column !== undefined);
      else if (keyword === 'autoincrement') this.isAutoincrement = true;
      else if (keyword === 'references') this.#foreignKey(items, at, column);
      else if (keyword === 'check') {
        const name = hasWords(items, at - 2, 'constraint') ? nameOf(items[at - 1]) : undefined;
        this.checks.push({ name, sql: textOf(this.#sql, next?.inside ?? []), ...spanOf(items, at, at + 2) });
      } else if (!column || hasWords(items, at - 1, 'set')) continue;
      else if (hasWords(items, at, 'not', 'null')) column.isNotNull = true;
      else if (keyword === 'collate') column.collation = foldName(nameOf(next));
      else if (keyword === 'default')
        column.default = items.slice(at + 1, at + (next?.text === '-' || next?.text === '+' ? 3 : 2));
      else if (keyword === 'as') {
        column.generatedSql = textOf(this.#sql, next?.inside ?? []);
        column.isVirtual = !hasWords(items, at + 2, 'stored');
      }
    }
  }

  #key(items: Item[], at: number, isInline: boolean): void {
    const isPrimary = hasWords(items, at, 'primary');
    const after = at + (isPrimary ? 2 : 1);
    const order = hasWords(items, after, 'desc') ? items.slice(after, after + 1) : [];
    const list = isInline ? [...items.slice(0, 1), ...order] : (items[after]?.inside ?? []);
    const isAutoincrement = keywordOf(list.at(-1)) === 'autoincrement';
    this.isAutoincrement ||= isAutoincrement;
    this.keys.push({ isPrimary, isInline, terms: split(isAutoincrement ? list.slice(0, -1) : list) });
  }

  #foreignKey(items: Item[], at: number, column: DeclaredColumn | undefined): void {
    let end = at + (items[at + 2]?.inside ? 3 : 2);
    for (;;) {
      const clause = KEY_CLAUSE.exec(
        items
          .slice(end, end + 4)
          .map((item) => keywordOf(item) ?? '?')
          .join(' '),
      );
      if (!clause) break;
      end += clause[0].split(' ').length;
    }
    this.foreignKeys.push({
      // A table's constraint starts with FOREIGN KEY and its columns.
      ...spanOf(items, column ? at : at - 3, end),
      columns: column ? [column.name] : namesIn(items[at - 1]),
      parent: nameOf(items[at + 1]),
      parentColumns: namesIn(items[at + 2]),
    });
  }
}

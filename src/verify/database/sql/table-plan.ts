// What must hold of one table and its indexes, from SQLite's pragmas and the CREATE statements.
import { hasCode } from '../../../base/errors.js';
import { foldName, quoteName } from '../../../sqlite/quoting.js';
import type { Encoding } from '../../../sqlite/text.js';
import type { FindingList } from '../findings.js';
import { ValueHashes } from '../rows/digest.js';
import * as plan from '../rows/plan.js';
import type { LocalConnection } from './connection.js';
import { attempt } from './evaluator.js';
import { TableDefinition } from './expression.js';

const VIRTUAL = 2n;
const EXPRESSION = -2;
const STRICT_KINDS: Record<string, number> = {
  INT: plan.INTEGER,
  INTEGER: plan.INTEGER,
  // A whole number is stored as an integer.
  REAL: plan.INTEGER | plan.REAL,
  TEXT: plan.TEXT,
  BLOB: plan.BLOB,
};

export interface PlanContext {
  readonly connection: LocalConnection;
  readonly encoding: Encoding;
  /** By name in lower case. */
  readonly entries: ReadonlyMap<string, plan.SchemaEntry>;
  readonly missingCollations: readonly string[];
  readonly found: FindingList;
}

type Column = ReturnType<typeof columnsOf>[number];
type Index = ReturnType<typeof indexesOf>[number];

function columnsOf(connection: LocalConnection, table: string) {
  return connection
    .all<[bigint, string, string, bigint, string | null, bigint, bigint]>(
      `pragma main.table_xinfo(${quoteName(table)})`,
    )
    .map(([id, name, type, notNull, initial, keyPosition, hidden]) => ({
      id: Number(id),
      name,
      type: type.toUpperCase(),
      hasType: type !== '',
      isNotNull: notNull !== 0n,
      initial: initial === null || /^null$/i.test(initial) ? undefined : initial,
      isInKey: keyPosition !== 0n,
      isVirtual: hidden === VIRTUAL,
    }));
}

function indexesOf(connection: LocalConnection, table: string) {
  return connection
    .all<[bigint, string, bigint, string]>(`pragma main.index_list(${quoteName(table)})`)
    .map(([, name, unique, origin]) => {
      const fields = connection
        .all<[bigint, bigint, string, bigint, string, bigint]>(`pragma main.index_xinfo(${quoteName(name)})`)
        .map(([, column, , descending, collation, key]) => ({
          column: Number(column),
          collation: foldName(collation),
          isDescending: descending !== 0n,
          isKey: key !== 0n,
        }));
      const keyFields = fields.filter(({ isKey }) => isKey);
      return { name, fields, keyFields, isUnique: unique !== 0n, isPrimary: origin === 'pk' };
    });
}

function affinityOf(type: string): 'numeric' | 'text' | 'blob' {
  if (type.includes('INT')) return 'numeric';
  if (/CHAR|CLOB|TEXT/.test(type)) return 'text';
  return type === '' || type.includes('BLOB') ? 'blob' : 'numeric';
}

/** Undefined if SQLite does not know the table. */
export function planTable(entry: plan.SchemaEntry, context: PlanContext): plan.TablePlan | undefined {
  const columns = columnsOf(context.connection, entry.name);
  return columns.length > 0 ? new TablePlanner(entry, columns, context).plan() : undefined;
}

class TablePlanner {
  readonly #entry: plan.SchemaEntry;
  readonly #columns: Column[];
  readonly #context: PlanContext;
  readonly #definition: TableDefinition;
  readonly #indexes: Index[];
  /** What a WITHOUT ROWID table is stored as. */
  readonly #primary: Index | undefined;
  readonly #rowidAlias: Column | undefined;
  /** The column in each field of a record. */
  readonly #stored: Column[];
  readonly #from: string;
  readonly #rowKey: string[];
  readonly #digests: number[][] = [];

  constructor(entry: plan.SchemaEntry, columns: Column[], context: PlanContext) {
    this.#entry = entry;
    this.#columns = columns;
    this.#context = context;
    this.#definition = new TableDefinition(entry.sql, columns);
    this.#indexes = indexesOf(context.connection, entry.name);
    const keyIndex = this.#indexes.find(({ isPrimary }) => isPrimary);
    const primary = this.#definition.hasRowid ? undefined : keyIndex;
    const columnIn = ({ column }: { column: number }) => columns[column] as Column;
    this.#primary = primary;
    this.#rowidAlias = keyIndex ? undefined : columns.find(({ isInKey }) => isInKey);
    this.#stored = primary?.fields.map(columnIn) ?? columns.filter(({ isVirtual }) => !isVirtual);
    // NOT INDEXED has no effect on a WITHOUT ROWID table.
    this.#from = `main.${quoteName(entry.name)} ${primary ? `indexed by ${quoteName(primary.name)}` : 'not indexed'}`;
    const taken = new Set(columns.map(({ name }) => foldName(name)));
    const rowid = this.#rowidAlias?.name ?? ['rowid', '_rowid_', 'oid'].find((name) => !taken.has(name));
    const names =
      primary?.keyFields.map((field) => columnIn(field).name) ?? (rowid === undefined ? [] : [rowid]);
    this.#rowKey = names.map(quoteName);
  }

  plan(): plan.TablePlan {
    const { name, root } = this.#entry;
    const label = `table ${quoteName(name)}`;
    const primary = this.#primary;
    const indexes = this.#indexes.filter((index) => index !== primary).map((index) => this.#index(index));
    const indexed = new Set(this.#digests.flat());
    if (primary) this.#noteMissingCollations(label, primary.keyFields);
    const tree: plan.TreePlan = {
      label,
      root,
      isTable: !primary,
      rules: this.#stored.map((column, field) => this.#rule(column, indexed.has(field))),
      key: primary?.keyFields,
      uniqueFields: primary?.keyFields.length,
      digests: this.#digests,
    };
    return { name, tree, from: this.#from, rowKey: this.#rowKey, indexes, constraints: this.#constraints() };
  }

  #rule(column: Column, isIndexed: boolean): plan.FieldRule {
    const { isStrict } = this.#definition;
    const affinity = isStrict && column.type === 'ANY' ? 'blob' : affinityOf(column.type);
    const loose = affinity === 'text' ? plan.TEXT | plan.BLOB : plan.ANY;
    const kinds = (isStrict ? STRICT_KINDS[column.type] : undefined) ?? loose;
    const isAlias = column === this.#rowidAlias;
    return {
      name: `${this.#entry.name}.${column.name}`,
      kinds: isAlias ? plan.ANY : column.isNotNull ? kinds & ~plan.NULL : kinds | plan.NULL,
      strictType: isStrict ? column.type : undefined,
      isNumeric: !isAlias && affinity === 'numeric',
      hasDefault: column.initial !== undefined,
      defaultHash:
        isIndexed && column.initial !== undefined ? this.#defaultHash(column.initial, affinity) : undefined,
    };
  }

  /** Only saves time: where it is missing or wrong the digests differ, and SQLite is asked. */
  #defaultHash(initial: string, affinity: string): [number, number] | undefined {
    const { connection, encoding } = this.#context;
    const hashes = new ValueHashes(1);
    try {
      connection.exec(
        `drop table if exists temp.defaults; create temp table defaults (value ${affinity} default (${initial}\n));
         insert into temp.defaults default values`,
      );
      connection.each('select value from temp.defaults', [], (row) => row.hash(0, hashes, 0, encoding));
      return [hashes.a[0] as number, hashes.b[0] as number];
    } catch (error) {
      if (!hasCode(error, 'SQL_ERROR')) throw error;
      return undefined;
    }
  }

  #index({ name, fields, keyFields, isUnique }: Index): plan.IndexPlan {
    const label = `index ${quoteName(name)}`;
    const entry = this.#context.entries.get(foldName(name));
    const { terms: expressions, where } = this.#definition.index(entry?.sql ?? '');
    const all = fields.map(({ column: id }, field): plan.Term => {
      const column = this.#columns[id];
      if (id === EXPRESSION)
        return { field, sql: expressions[field]?.sql ?? '', computed: expressions[field] };
      if (!column) return { field, sql: this.#rowKey[0] ?? '' };
      return {
        field,
        sql: quoteName(column.name),
        computed: column.isVirtual ? this.#definition.column(column.name) : undefined,
      };
    });
    const canList = !where || this.#canCompute(`which rows belong in ${label}`, where);
    const terms = all.filter(
      ({ computed }) =>
        canList && (!computed || this.#canCompute(`the computed values in ${label}`, computed)),
    );
    const stored = terms.filter(({ computed }) => !computed);
    const hasComputed = stored.length < terms.length;
    const fieldInTable = ({ field }: plan.Term) => {
      const column = this.#columns[fields[field]?.column ?? -1];
      return !column || column === this.#rowidAlias ? plan.ROWID : this.#stored.indexOf(column);
    };
    const termFor = ({ column }: { column: number }) =>
      all[fields.findIndex((field) => field.column === column)];
    this.#noteMissingCollations(label, fields);
    return {
      name,
      tree: {
        label,
        root: entry?.root ?? 0,
        isTable: false,
        key: fields,
        uniqueFields: isUnique ? keyFields.length : undefined,
        digests: (hasComputed ? [stored, terms] : [stored]).map((list) => list.map(({ field }) => field)),
      },
      terms,
      rowKey: (this.#primary?.keyFields.map(termFor) ?? all.slice(-1)) as plan.Term[],
      where,
      tableDigest: where ? undefined : this.#digests.push(stored.map(fieldInTable)) - 1,
      needsSql: canList && (hasComputed || where !== undefined),
    };
  }

  #constraints(): plan.Constraint[] {
    const table = this.#entry.name;
    const checks = this.#definition.checks().map(({ name, expression }) => {
      const what = name === undefined ? `(${expression.sql.replace(/\s+/g, ' ')})` : quoteName(name);
      return {
        expression,
        label: `CHECK ${what} of table ${quoteName(table)}`,
        failure: `CHECK constraint failed in ${table}: ${what}`,
      };
    });
    const notNull = this.#columns
      .filter(({ isVirtual, isNotNull }) => isVirtual && isNotNull)
      .map(({ name }) => {
        const column = this.#definition.column(name);
        return {
          // SQLite would take IS NOT NULL for granted.
          expression: { ...column, sql: `typeof(${column.sql}) <> 'null'` },
          label: `NOT NULL of ${table}.${name}`,
          failure: `NULL value in ${table}.${name}`,
        };
      });
    return [...checks, ...notNull].filter(({ label, expression }) => this.#canCompute(label, expression));
  }

  /** If not, says so under `what`. */
  #canCompute(what: string, { sql }: plan.Expression): boolean {
    const { connection, found } = this.#context;
    if (this.#rowKey.length > 0)
      return (
        attempt(found, what, () => connection.all(`explain select (${sql}) from ${this.#from}`)) !== undefined
      );
    found.skip(what, "the table's columns hide every name of its rowid");
    return false;
  }

  #noteMissingCollations(label: string, fields: readonly plan.KeyField[]): void {
    const { missingCollations, found } = this.#context;
    for (const { collation } of fields) {
      if (missingCollations.includes(collation))
        found.skip(`the order of ${label}`, `no such collation sequence: ${collation}; supply it with setup`);
    }
  }
}

// What must hold of one table and its indexes.
import type { Connection } from '../../../sql/connection.js';
import { now } from '../../../sql/vfs/backend.js';
import { BUILT_IN_COLLATIONS } from '../../../sqlite/collations.js';
import { quoteName } from '../../../sqlite/quoting.js';
import {
  type Column,
  freeRowidName,
  type Index,
  type IndexPart,
  isVectorIndex,
  type Table,
  VIRTUAL_FIELD,
} from '../../../sqlite/schema/model.js';
import type { FindingList } from '../findings.js';
import { ValueHashes } from '../rows/digest.js';
import * as plan from '../rows/plan.js';
import type { Supplied } from './doubt.js';
import { attempt } from './evaluator.js';
import { describeExpression } from './expression.js';

const STRICT_KINDS: Record<string, number> = {
  INT: plan.INTEGER,
  INTEGER: plan.INTEGER,
  // A whole number is stored as an integer.
  REAL: plan.INTEGER | plan.REAL,
  TEXT: plan.TEXT,
  BLOB: plan.BLOB,
};

export interface PlanContext {
  readonly connection: Connection;
  readonly supplied: Supplied;
  readonly found: FindingList;
}

/** A table, with how SQL reads its rows. */
interface Scope extends PlanContext, Pick<plan.TablePlan, 'from' | 'rowKey'> {
  readonly table: Table;
  /** What a WITHOUT ROWID table is stored as. */
  readonly primary: Index | undefined;
  /** Each plain index adds the table's fields that it holds. */
  readonly digests: number[][];
}

export function planTable(table: Table, context: PlanContext): plan.TablePlan {
  const { name, root, withoutRowid, allColumns } = table;
  const primary = withoutRowid ? table.indexes.find(({ isPrimaryKey }) => isPrimaryKey) : undefined;
  // NOT INDEXED has no effect on a WITHOUT ROWID table.
  const from = `main.${quoteName(name)} ${primary ? `indexed by ${quoteName(primary.name)}` : 'not indexed'}`;
  const rowid = allColumns.find(({ field }) => field === 'rowid')?.name ?? freeRowidName(table);
  const rowKey = primary?.key.map(({ sql }) => sql) ?? (rowid === undefined ? [] : [quoteName(rowid)]);
  const scope: Scope = { ...context, table, primary, from, rowKey, digests: [] };
  const label = `table ${quoteName(name)}`;
  const indexes = table.indexes.filter((index) => index !== primary && !isVectorIndex(index));
  const key = primary?.key.map(({ column }) => column as Column) ?? [];
  const stored = [
    ...key,
    ...allColumns.filter((column) => column.field !== VIRTUAL_FIELD && !key.includes(column)),
  ];
  const tree: plan.TreePlan = {
    label,
    root,
    isTable: !primary,
    rules: stored.map((column) => ruleFor(table, column)),
    key: primary && orderOf(label, primary.key, scope),
    uniqueFields: primary?.key.length,
    digests: scope.digests,
  };
  const constraints = constraintsOf(scope);
  return { name, tree, from, rowKey, indexes: indexes.map((index) => planIndex(index, scope)), constraints };
}

function ruleFor({ name, isStrict }: Table, column: Column): plan.FieldRule {
  const { affinity, field, isNullable, defaultSql = 'null' } = column;
  const strictType = isStrict ? column.type.toUpperCase() : undefined;
  const kinds = STRICT_KINDS[strictType ?? ''] ?? (affinity === 'TEXT' ? plan.TEXT | plan.BLOB : plan.ANY);
  const hashes = new ValueHashes(1);
  hashes.setValue(0, column.default);
  return {
    name: `${name}.${column.name}`,
    kinds: field === 'rowid' ? plan.ANY : isNullable ? kinds | plan.NULL : kinds & ~plan.NULL,
    strictType,
    isNumeric: field !== 'rowid' && affinity !== 'TEXT' && affinity !== 'BLOB',
    hasDefault: !/^null$/i.test(defaultSql),
    defaultHash: [hashes.a[0] as number, hashes.b[0] as number],
  };
}

function planIndex(index: Index, scope: Scope): plan.IndexPlan {
  const { name, root, key, isUnique } = index;
  const { table, primary, rowKey } = scope;
  const label = `index ${quoteName(name)}`;
  const rowid = { column: undefined, sql: rowKey[0] ?? '', collation: 'binary', isDescending: false };
  const parts = [...key, ...(primary ? index.suffix : [rowid])];
  const all = parts.map(({ column, sql }, field): plan.Term => {
    const isComputed = column ? column.field === VIRTUAL_FIELD : field < key.length;
    return { field, sql, computed: isComputed ? describeExpression(sql, table) : undefined };
  });
  const where = index.where === undefined ? undefined : describeExpression(index.where, table);
  const canList = !where || canCompute(`which rows belong in ${label}`, where, scope);
  const terms = all.filter(
    ({ computed }) =>
      canList && (!computed || canCompute(`the computed values in ${label}`, computed, scope)),
  );
  const stored = terms.filter(({ computed }) => !computed);
  const hasComputed = stored.length < terms.length;
  const fieldInTable = (term: plan.Term) => {
    const field = parts[term.field]?.column?.field;
    return typeof field === 'number' ? field : plan.ROWID;
  };
  const termFor = ({ column }: IndexPart) => all[parts.findIndex((part) => part.column === column)];
  return {
    name,
    tree: {
      label,
      root,
      isTable: false,
      key: orderOf(label, parts, scope),
      uniqueFields: isUnique ? key.length : undefined,
      digests: (hasComputed ? [stored, terms] : [stored]).map((list) => list.map(({ field }) => field)),
    },
    terms,
    rowKey: (primary?.key.map(termFor) ?? all.slice(-1)) as plan.Term[],
    where,
    tableDigest: where ? undefined : scope.digests.push(stored.map(fieldInTable)) - 1,
    needsSql: canList && (hasComputed || where !== undefined),
  };
}

function constraintsOf(scope: Scope): plan.Constraint[] {
  const { table } = scope;
  const checks = table.checks.map(({ name, sql }) => {
    const what = name === undefined ? `(${sql.replace(/\s+/g, ' ')})` : quoteName(name);
    return {
      expression: describeExpression(sql, table),
      label: `CHECK ${what} of table ${quoteName(table.name)}`,
      failure: `CHECK constraint failed in ${table.name}: ${what}`,
    };
  });
  const notNull = table.allColumns
    .filter(({ field, isNullable }) => field === VIRTUAL_FIELD && !isNullable)
    .map(({ name }) => ({
      // SQLite would take IS NOT NULL for granted.
      expression: {
        ...describeExpression(quoteName(name), table),
        sql: `typeof(${quoteName(name)}) <> 'null'`,
      },
      label: `NOT NULL of ${table.name}.${name}`,
      failure: `NULL value in ${table.name}.${name}`,
    }));
  return [...checks, ...notNull].filter(({ label, expression }) => canCompute(label, expression, scope));
}

/** If not, says so under `what`. */
function canCompute(
  what: string,
  { sql }: plan.Expression,
  { connection, from, rowKey, found }: Scope,
): boolean {
  if (rowKey.length > 0)
    return (
      attempt(found, what, () => now(connection.all(`explain select (${sql}) from ${from}`))) !== undefined
    );
  found.skip(what, "the table's columns hide every name of its rowid");
  return false;
}

function orderOf(label: string, parts: readonly IndexPart[], { supplied, found }: Scope): plan.KeyField[] {
  return parts.map(({ collation, isDescending }) => {
    if (!BUILT_IN_COLLATIONS.has(collation) && !supplied.collations.has(collation))
      found.skip(`the order of ${label}`, `no such collation sequence: ${collation}; supply it with setup`);
    return { collation, isDescending };
  });
}

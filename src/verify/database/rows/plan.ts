// What the schema says must hold of each B-tree. It is plain data, since it passes between threads.
import type { SchemaObject } from '../../../sqlite/schema/model.js';
import type { Tree } from '../structure/tree.js';

/** Stands for a table's rowid in a list of fields. */
export const ROWID = -1;

/** Bits for the kinds of value. */
export const NULL = 1;
export const INTEGER = 2;
export const REAL = 4;
export const TEXT = 8;
export const BLOB = 16;
export const ANY = 31;

export interface FieldRule {
  /** `table.column` */
  readonly name: string;
  /** The kinds of value that it may hold. */
  readonly kinds: number;
  /** In a STRICT table, its type. */
  readonly strictType: string | undefined;
  /** Whether SQLite would have stored text that looks like a number as a number. */
  readonly isNumeric: boolean;
  /** A row from before ADD COLUMN lacks the field, and has the default. */
  readonly hasDefault: boolean;
  readonly defaultHash: readonly [number, number];
}

export interface KeyField {
  /** In lower case. */
  readonly collation: string;
  readonly isDescending: boolean;
}

export interface TreePlan extends Tree {
  /** A table's, by position in the record. */
  readonly rules?: readonly FieldRule[];
  /** The leading fields by which an index or a WITHOUT ROWID table is sorted. */
  readonly key?: readonly KeyField[];
  /** How many of those must be unique, unless one is NULL. */
  readonly uniqueFields?: number;
  /** Lists of fields, each to be summed up over all records. */
  readonly digests: readonly (readonly number[])[];
  /** Sums up whole rows instead. */
  readonly digestsRows?: boolean;
}

/** SQL from the schema, with what it depends on, generated columns included. */
export interface Expression {
  readonly sql: string;
  /** The stored columns that it reads, quoted. */
  readonly inputs: readonly string[];
  /** In lower case, with LIKE and the other operators that an application can replace. */
  readonly functions: readonly string[];
  /** Other than BINARY, in lower case. */
  readonly collations: readonly string[];
  readonly literals: readonly string[];
  readonly hasArithmetic: boolean;
  /** Whether a CAST, `||` or a column's type may turn numbers into text or back. */
  readonly converts: boolean;
  readonly makesBlob: boolean;
}

/** A field of an index's entries. */
export interface Term {
  readonly field: number;
  readonly sql: string;
  /** Undefined if the table stores the value. */
  readonly computed?: Expression;
}

export interface IndexPlan {
  readonly name: string;
  /** Its digests are of the stored terms, and then of all terms if any is computed. */
  readonly tree: TreePlan;
  /** Without those that cannot be computed here. */
  readonly terms: readonly Term[];
  /** The terms that say which row an entry is for. */
  readonly rowKey: readonly Term[];
  readonly where: Expression | undefined;
  /** Which of the table's digests equals the index's first. Undefined for a partial index. */
  readonly tableDigest: number | undefined;
  /** Whether SQLite must work out what the index should hold. */
  readonly needsSql: boolean;
}

export interface Constraint {
  readonly expression: Expression;
  /** For `unchecked`. */
  readonly label: string;
  /** The fault, without the row. */
  readonly failure: string;
}

export interface TablePlan {
  readonly name: string;
  readonly tree: TreePlan;
  /** A FROM clause that reads the table itself and no index. */
  readonly from: string;
  /** The rowid or the primary key's columns, as SQL. Empty if columns hide all names of the rowid. */
  readonly rowKey: readonly string[];
  readonly indexes: readonly IndexPlan[];
  readonly constraints: readonly Constraint[];
}

export interface SchemaPlan {
  readonly objects: readonly SchemaObject[];
  readonly tables: readonly TablePlan[];
  /** Those of which only the structure can be checked. */
  readonly otherTrees: readonly TreePlan[];
  /** Those that their module can check. */
  readonly virtualTables: readonly SchemaObject[];
}

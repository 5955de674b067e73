// Which object and column on one side is which on the other.
import { LitetapError } from '../../../base/errors.js';
import { foldName, quoteName } from '../../../sqlite/quoting.js';
import { isVirtual, type Schema, type SchemaObject, type Table } from './schema.js';

/** At least one is there. */
export interface Pair<T> {
  readonly old: T | undefined;
  readonly new: T | undefined;
}

export interface Schemas {
  readonly old: Schema;
  readonly new: Schema;
}

export function isRedefined(pair: Pair<SchemaObject>): boolean {
  return pair.old?.sql !== pair.new?.sql;
}

/** All objects of both schemas, or those that belong to the `wanted` tables and views. */
export async function pairObjects(
  schemas: Schemas,
  wanted?: readonly string[],
): Promise<Pair<SchemaObject>[]> {
  const idOf = (schema: Schema, object: SchemaObject) =>
    // A virtual table that is defined anew takes the tables that store it along.
    JSON.stringify([object.type, foldName(object.name), schema.ownerOf(object)?.sql]);
  const unpaired = new Map(schemas.old.objects.map((object) => [idOf(schemas.old, object), object]));
  const take = (id: string) => {
    const object = unpaired.get(id);
    unpaired.delete(id);
    return object;
  };
  const pairs = schemas.new.objects.map((object) => ({ old: take(idOf(schemas.new, object)), new: object }));
  for (const pair of pairs) {
    if (pair.old || pair.new.type !== 'table') continue;
    const former = await formerSelf(schemas, pair.new, [...unpaired.values()]);
    if (former) pair.old = take(idOf(schemas.old, former));
  }
  const all = [...[...unpaired.values()].map((old) => ({ old, new: undefined })), ...pairs];
  return wanted ? select(schemas, all, wanted) : all;
}

/** A renamed table keeps its root page and its columns. */
async function formerSelf(schemas: Schemas, object: SchemaObject, gone: SchemaObject[]) {
  const table = await schemas.new.table(object);
  if (!table || schemas.new.ownerOf(object)) return undefined;
  const namesIn = ({ columns }: Table) => JSON.stringify(columns.map((column) => column.name));
  for (const other of gone) {
    const mayBe = other.type === 'table' && other.root === object.root && !schemas.old.ownerOf(other);
    const former = mayBe ? await schemas.old.table(other) : undefined;
    if (
      former?.root === table.root &&
      isVirtual(other) === isVirtual(object) &&
      namesIn(former) === namesIn(table)
    )
      return other;
  }
  return undefined;
}

function select(
  schemas: Schemas,
  pairs: Pair<SchemaObject>[],
  wanted: readonly string[],
): Pair<SchemaObject>[] {
  const parentsOf = (pair: Pair<SchemaObject>) =>
    (['old', 'new'] as const).flatMap((snapshot) => {
      const object = pair[snapshot];
      return object
        ? [object.parent, schemas[snapshot].ownerOf(object)?.name ?? object.parent].map(foldName)
        : [];
    });
  const names = new Set(wanted.map(foldName));
  for (const name of wanted) {
    const pair = pairs.find(
      (pair) =>
        /table|view/.test((pair.old ?? pair.new)?.type ?? '') && parentsOf(pair).includes(foldName(name)),
    );
    if (!pair)
      throw new LitetapError('INVALID_ARGUMENT', `there is no table ${quoteName(name)} at either point`);
    if (pair.old && pair.new) names.add(foldName(pair.old.name)).add(foldName(pair.new.name));
  }
  return pairs.filter((pair) => parentsOf(pair).some((parent) => names.has(parent)));
}

/** How the rows of a table that is on both sides relate. */
export interface Mapping {
  /** For each new column, the position of the old one, or -1. */
  readonly sources: readonly number[];
  /** Whether rows are identified in the same way. If not, none is the same row on both sides. */
  readonly sameKey: boolean;
  /** Whether equal records mean equal rows. */
  readonly sameLayout: boolean;
}

export function mapColumns(old: Table, next: Table): Mapping {
  const positionIn = ({ columns }: Table, name: string) =>
    columns.findIndex((other) => foldName(other.name) === foldName(name));
  const byName = next.columns.map(({ name }) => positionIn(old, name));
  // A renamed column keeps its place, as do all the others.
  const isInPlace =
    old.columns.length === next.columns.length &&
    byName.every((source, position) => source < 0 || source === position);
  const sources = byName.map((source, position) => (source < 0 && isInPlace ? position : source));

  const sameKey =
    old.withoutRowid === next.withoutRowid &&
    old.key.length === next.key.length &&
    next.key.every(({ column, collation, isDescending }, i) => {
      const was = old.key[i];
      if (!was || was.column !== sources[column]) return false;
      const isRowid = [old.columns[was.column], next.columns[column]].map((part) => part?.field === 'rowid');
      return isRowid[0] === isRowid[1] && was.collation === collation && was.isDescending === isDescending;
    });
  const sameLayout = next.columns.every(({ field, affinity, defaultSql }, position) => {
    const was = old.columns[sources[position] as number];
    if (!was) return field !== 'rowid' && field >= old.fields;
    return was.field === field && was.affinity === affinity && was.defaultSql === defaultSql;
  });
  return { sources, sameKey, sameLayout };
}

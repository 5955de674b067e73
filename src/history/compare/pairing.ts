// Which object in one state is which in the other.
import { LitetapError } from '../../base/errors.js';
import { foldName, quoteName } from '../../sqlite/quoting.js';
import type { SchemaObject } from '../../sqlite/schema/model.js';
import type { Schema } from '../../sqlite/schema/schema.js';

/** At least one is there. */
export interface Pair<T> {
  readonly old: T | undefined;
  readonly new: T | undefined;
}

export interface Both<T> {
  readonly old: T;
  readonly new: T;
}

export function isRedefined(pair: Pair<SchemaObject>): boolean {
  return pair.old?.sql !== pair.new?.sql;
}

/** By name, or else where `wasRenamed` says so of two tables. */
export async function pairObjects(
  schemas: Both<Schema>,
  wasRenamed: (tables: Both<SchemaObject>) => Promise<boolean>,
): Promise<Pair<SchemaObject>[]> {
  const idOf = (schema: Schema, object: SchemaObject) =>
    // A virtual table that is defined anew takes its shadow tables along.
    JSON.stringify([object.type, foldName(object.name), schema.ownerOf(object)?.sql]);
  const unpaired = new Map(schemas.old.objects.map((object) => [idOf(schemas.old, object), object]));
  const take = (id: string) => {
    const object = unpaired.get(id);
    unpaired.delete(id);
    return object;
  };
  const pairs = schemas.new.objects.map((object) => ({ old: take(idOf(schemas.new, object)), new: object }));
  for (const pair of pairs) {
    if (pair.old || pair.new.type !== 'table' || schemas.new.ownerOf(pair.new)) continue;
    for (const [id, old] of unpaired) {
      if (pair.old || old.type !== 'table' || schemas.old.ownerOf(old)) continue;
      if (await wasRenamed({ old, new: pair.new })) pair.old = take(id);
    }
  }
  return [...[...unpaired.values()].map((old) => ({ old, new: undefined })), ...pairs];
}

/** The pairs that belong to the `wanted` tables and views. */
export function selectPairs(
  schemas: Both<Schema>,
  pairs: Pair<SchemaObject>[],
  wanted: readonly string[],
): Pair<SchemaObject>[] {
  const parentsOf = (pair: Pair<SchemaObject>) =>
    (['old', 'new'] as const).flatMap((which) => {
      const object = pair[which];
      return object
        ? [object.parent, schemas[which].ownerOf(object)?.name ?? object.parent].map(foldName)
        : [];
    });
  const names = new Set(wanted.map(foldName));
  for (const { old, new: next } of pairs) {
    const both = old && next?.type === 'table' ? [old.name, next.name].map(foldName) : [];
    if (both.some((name) => names.has(name))) for (const name of both) names.add(name);
  }
  return pairs.filter((pair) => parentsOf(pair).some((parent) => names.has(parent)));
}

export function assertTablesExist(wanted: readonly string[] | undefined, schemas: readonly Schema[]): void {
  if (wanted !== undefined && !(Array.isArray(wanted) && wanted.every((name) => typeof name === 'string')))
    throw new LitetapError('INVALID_ARGUMENT', 'tables must be an array of names');
  for (const name of wanted ?? []) {
    const isThere = (schema: Schema) => {
      const object = schema.find('table', name) ?? schema.find('view', name);
      return object && schema.objects.includes(object);
    };
    if (!schemas.some(isThere))
      throw new LitetapError('INVALID_ARGUMENT', `there is no table ${quoteName(name)} at either point`);
  }
}

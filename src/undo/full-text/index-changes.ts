// Which documents differ between two states of a full-text table that keeps no text.

import { withConnection } from '../../client/history/sql-at.js';
import { type Both, isRedefined, type Pair } from '../../history/compare/pairing.js';
import { moduleOption } from '../../sqlite/definitions.js';
import { foldName } from '../../sqlite/quoting.js';
import type { SchemaObject } from '../../sqlite/schema/model.js';
import { type Storage, textColumns } from '../../sqlite/schema/virtual-tables.js';
import { compareValues } from '../../sqlite/stored-values.js';
import type { Selected } from '../selection/selected.js';
import type { StagedRows } from '../staged-rows.js';
import type { Steps } from '../steps.js';
import { changedDocuments, type DocumentText, IndexReader } from './documents.js';

/** Up to here an index of another table is read whole. A larger one is taken to hold what that table does. */
const MOST_INDEX_BYTES = 64 * 2 ** 20;

export interface IndexChanges {
  readonly storage: Pair<Storage>;
  /** Whether its content table is there, with the columns that it indexes. */
  readonly hasContent: Both<boolean>;
  /** A document that is in neither state has a content row that changes, and may have been indexed since. */
  readonly documents: ReadonlyMap<bigint, Pair<DocumentText>>;
  /** Whether to index every row of the content table afresh, in place of `documents`. */
  readonly isRebuilt: boolean;
}

/** With `isRemade`, all documents count as changed. Undefined if their text cannot be had. */
export async function indexChanges(
  { open, comparison }: Steps,
  pair: Pair<SchemaObject>,
  isRemade: boolean,
  content: StagedRows | undefined,
): Promise<IndexChanges | undefined> {
  const { schemas, snapshots } = comparison;
  const storage = { old: schemas.old.storage(pair.old), new: schemas.new.storage(pair.new) };
  const has = (which: 'old' | 'new') => {
    const name = storage[which]?.content;
    if (!name) return false;
    const names = schemas[which].table(schemas[which].find('table', name))?.names.map(foldName);
    if (!names) return schemas[which].find('view', name) !== undefined;
    return textColumns(pair[which] as SchemaObject).every((column) => names.includes(foldName(column)));
  };
  const unchanged = {
    storage,
    hasContent: { old: has('old'), new: has('new') },
    documents: new Map(),
    isRebuilt: false,
  };
  if (!pair.new && storage.old?.content) return unchanged;

  const differences = async function* (...suffixes: string[]) {
    for (const part of shadowPairs(schemas, pair, isRemade, suffixes))
      yield* (await comparison.table(part)).rows();
  };
  const ids = new Set<bigint>();
  if (content?.isWritten && pair.new) await addContentRows(content, pair.new, ids);
  const isIndexChanged = isRemade || !(await differences('data', 'segdir', 'docsize').next()).done;
  if (!isIndexChanged && (ids.size === 0 || !unchanged.hasContent.old)) return unchanged;
  const isWhole = !comparison.hasChosenRows;
  for await (const row of isWhole ? differences('docsize') : []) ids.add((row.old ?? row.new)?.rowid ?? 0n);

  const reading = <T>(which: 'old' | 'new', work: (reader?: IndexReader) => Promise<T>) => {
    const [table, stored] = [pair[which], storage[which]];
    return table && stored
      ? withConnection(open, snapshots[which], async (connection) =>
          work(await IndexReader.open(connection, table, stored)),
        )
      : work();
  };
  return reading('old', (old) =>
    reading('new', async (next) => {
      const isExternal = [storage.old, storage.new].every((each) => each?.content !== '');
      const readsTokens =
        old?.readsTokens !== false &&
        next?.readsTokens !== false &&
        !(isExternal && (await isLarge(comparison, storage)));
      if (!readsTokens && !isIndexChanged) return unchanged;
      if (!readsTokens && !isExternal) return undefined;
      // Without sizes either, nothing tells which rows it has.
      if (!readsTokens && [storage.old, storage.new].some((each) => each && !each.shadows.has('docsize')))
        return unchanged.hasContent.new ? { ...unchanged, isRebuilt: true } : undefined;

      if (isWhole && readsTokens && isRemade)
        for (const reader of [old, next]) await changedDocuments(reader, undefined, ids);
      else if (isWhole && readsTokens && isIndexChanged) await changedDocuments(old, next, ids);
      const sorted = [...ids].sort((a, b) => compareValues(a, b));
      const textsIn = async (reader?: IndexReader) => {
        if (reader && readsTokens) return reader.texts(sorted);
        return new Map<bigint, DocumentText>(
          [...((await reader?.counted(sorted))?.keys() ?? [])].map((id) => [id, 'content']),
        );
      };
      const [was, is] = [await textsIn(old), await textsIn(next)];
      if (!was || !is) return undefined;
      // A new index of all rows is also to have those that came later.
      const isOfAll =
        isRedefined(pair) && unchanged.hasContent.new && [...is.values()].every((text) => text === 'content');
      if (isOfAll && (await next?.coversContent(is.size))) return { ...unchanged, isRebuilt: true };
      return {
        ...unchanged,
        documents: new Map(sorted.map((id) => [id, { old: was.get(id), new: is.get(id) }])),
      };
    }),
  );
}

/** A virtual table's shadow tables, or those with `suffixes`. Those of one that `isRemade` go and come with it. */
export function shadowPairs(
  schemas: Selected['schemas'],
  pair: Pair<SchemaObject>,
  isRemade: boolean,
  suffixes?: readonly string[],
): Pair<SchemaObject>[] {
  const [olds, news] = [schemas.old.storage(pair.old)?.shadows, schemas.new.storage(pair.new)?.shadows];
  const names = suffixes ?? new Set([...(olds?.keys() ?? []), ...(news?.keys() ?? [])]);
  const pairs = [...names].map((suffix) => ({ old: olds?.get(suffix), new: news?.get(suffix) }));
  const apart = () =>
    ['new', 'old'].flatMap((other) => pairs.map((each) => ({ ...each, [other]: undefined })));
  return (isRemade ? apart() : pairs).filter((each) => each.old ?? each.new);
}

/** Adds the rows of the content table whose indexed columns or rowid change. */
async function addContentRows({ diff }: StagedRows, index: SchemaObject, ids: Set<bigint>): Promise<void> {
  const idColumn = foldName(moduleOption(index.sql, 'content_rowid') ?? 'rowid');
  const indexed = new Set([idColumn, ...textColumns(index).map(foldName)]);
  const table = diff.new?.table;
  // A generated column may depend on any other.
  const isGenerated = table?.names.some(
    (name) => indexed.has(foldName(name)) && !table.columns.some((column) => column.name === name),
  );
  for await (const row of diff.allRows()) {
    const isTouched = row.changed.some(
      (i) => isGenerated || indexed.has(foldName(table?.columns[i]?.name ?? '')),
    );
    if (row.old && row.new && row.old.rowid === row.new.rowid && !isTouched) continue;
    for (const which of ['old', 'new'] as const) {
      const position = diff[which]?.table.columns.findIndex(({ name }) => foldName(name) === idColumn) ?? -1;
      const id = position < 0 ? row[which]?.rowid : row[which]?.values[position];
      if (typeof id === 'bigint') ids.add(id);
    }
  }
}

async function isLarge({ snapshots }: Selected, storage: Pair<Storage>): Promise<boolean> {
  for (const which of ['old', 'new'] as const) {
    const [data, snapshot] = [storage[which]?.shadows.get('data'), snapshots[which]];
    if (data && (await snapshot.slots(data.root)).pages.length * snapshot.view.pageSize > MOST_INDEX_BYTES)
      return true;
  }
  return false;
}

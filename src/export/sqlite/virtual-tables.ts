// Virtual tables in a copy. An FTS5 index is built again from its text. Other modules cannot write here, so their
// tables are copied as they are stored, or else left empty.
import type { Queryable } from '../../client/api.js';
import { foldName, quoteName } from '../../sqlite/quoting.js';
import { isVirtual, type SchemaObject, type Table } from '../../sqlite/schema/model.js';
import type { Storage } from '../../sqlite/schema/virtual-tables.js';
import type { Contents } from '../contents.js';
import { type Draft, namesOf } from './draft.js';

/** The full-text tables that index the chosen ones, and that their triggers write to. */
export function fullTextIndexesOf(contents: Contents): SchemaObject[] {
  const { schema, objects } = contents;
  const names = objects.map(({ name }) => foldName(name));
  const indexesChosen = (table: SchemaObject) =>
    names.includes(foldName(schema.storage(table)?.content ?? ''));
  return schema.objects.filter(
    (object) => isVirtual(object) && indexesChosen(object) && !contents.hides(object),
  );
}

export async function copyVirtualTable(draft: Draft, contents: Contents, table: SchemaObject): Promise<void> {
  const { schema, unrestricted, warnings } = contents;
  const { module, rows, content, shadows } = schema.storage(table) as Storage;
  const name = quoteName(table.name);
  const takes = contents.takes((content && schema.find('table', content)) || table);
  // What is stored can hold deleted rows, which are of the past.
  const mayCopy = takes === 'all' && contents.options.role?.past !== false;
  if (module === 'fts5' && (rows || content || !mayCopy)) {
    await draft.create(table);
    // Such as its ranking function. The version is the new index's own.
    await draft.copyInternal(unrestricted, `${table.name}_config`, ['k', 'v'], "where k <> 'version'");
    if (rows) return draft.copyRows(contents, rows);
    if (content) return draft.create({ ...table, sql: `insert into ${name} (${name}) values ('rebuild')` });
  } else {
    for (const [suffix, shadow] of shadows) {
      await draft.create(shadow);
      // sqlite-vec notes its version there.
      if (mayCopy || suffix === 'info')
        await draft.copyInternal(unrestricted, shadow.name, namesOf(schema.table(shadow) as Table));
      else if (suffix === 'node') await draft.run([await emptyRootOf(shadow, unrestricted)]);
    }
    draft.define(table, false);
  }
  if (shadows.size === 0 || takes === 'none') return;
  warnings.push(
    mayCopy
      ? `${name} is copied as ${module} stores it, and so may hold traces of deleted rows`
      : `${name} is left empty, since litetap cannot build it again`,
  );
}

/** An R*Tree always has a root, from which it learns the size of its nodes. */
async function emptyRootOf({ name }: SchemaObject, source: Queryable): Promise<string> {
  const root = await source.get(`select length(data) as size from main.${quoteName(name)} where nodeno = 1`);
  return `insert into ${quoteName(name)} values (1, zeroblob(${root?.size}))`;
}

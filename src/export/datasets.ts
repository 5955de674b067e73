// What becomes a file of its own in Parquet, CSV or NDJSON.
import { hasCode } from '../base/errors.js';
import { quoteName } from '../sqlite/quoting.js';
import { isVirtual, type SchemaObject } from '../sqlite/schema/model.js';
import type { Contents, Dataset } from './contents.js';

export async function datasetsOf(contents: Contents): Promise<Dataset[]> {
  const { sql } = contents.options;
  if (sql !== undefined) return [await contents.query(sql)];
  const datasets: Dataset[] = [];
  for (const object of contents.objects) {
    const isUnasked = contents.hasAllTables && contents.takes(object) !== 'some';
    if (isUnasked && contents.takes(object) === 'none') continue;
    if (isUnasked && isVirtual(object)) datasets.push(...(await virtualDatasets(contents, object)));
    else datasets.push(await contents.datasetOf(object));
  }
  return datasets;
}

/** None for a virtual table that only indexes or shows other tables. */
async function virtualDatasets(contents: Contents, table: SchemaObject): Promise<Dataset[]> {
  const { shadows = new Map(), content } = contents.schema.storage(table) ?? {};
  if (shadows.size === 0 || content !== undefined) return [];
  try {
    return [await contents.datasetOf(table)];
  } catch (error) {
    if (!hasCode(error, 'SQL_ERROR', 'UNSUPPORTED')) throw error;
    const why = error.message.replace(/;.*/s, '');
    contents.warnings.push(
      `${quoteName(table.name)} cannot be read (${why}); the tables that store it are exported in its place`,
    );
    return Promise.all([...shadows.values()].map((shadow) => contents.datasetOf(shadow)));
  }
}

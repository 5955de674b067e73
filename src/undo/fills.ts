// The values that restored rows get in columns that were added since.
import { LitetapError } from '../base/errors.js';
import { foldName, quoteName } from '../sqlite/quoting.js';
import { nameIn, splitAt } from '../sqlite/schema/links.js';
import type { Table } from '../sqlite/schema/model.js';
import type { Schema } from '../sqlite/schema/schema.js';
import { type Parameter, toSqlValue } from '../sqlite/values.js';
import type { Steps } from './steps.js';

/** For each table of `schema`, literals by the name of their column. `fill` has values by `table.column`. */
export function readFills(
  steps: Steps,
  schema: Schema,
  fill: Readonly<Record<string, Parameter>>,
): Map<Table | undefined, Map<string, string>> {
  const fills = new Map<Table | undefined, Map<string, string>>();
  for (const [name, given] of Object.entries(fill)) {
    const refusal = (cause: string) =>
      new LitetapError('INVALID_ARGUMENT', `cannot fill ${quoteName(name)}: ${cause}`);
    const found = splitAt('.', name, (left, right) => {
      const table = schema.table(schema.find('table', nameIn(left)));
      return table && { table, column: nameIn(right) };
    });
    if (!found) throw refusal('write TABLE.COLUMN, with a table that the script writes');
    const { table, column } = found;
    if (table.names.some((each) => foldName(each) === foldName(column)))
      throw refusal('the old rows have that column, and keep their own values');
    const value = toSqlValue(given, `the value for ${quoteName(name)}`);
    const isWhole = typeof value === 'number' && Number.isSafeInteger(value);
    fills.set(
      table,
      (fills.get(table) ?? new Map()).set(column, steps.literal(isWhole ? BigInt(value) : value)),
    );
  }
  return fills;
}

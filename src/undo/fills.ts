// The values that restored rows get in columns that were added since.
import { LitetapError } from '../base/errors.js';
import { foldName, quoteName } from '../sqlite/quoting.js';
import { nameIn, splitAt } from '../sqlite/schema/links.js';
import { type Parameter, toSqlValue } from '../sqlite/values.js';
import type { Steps } from './steps.js';

/** By the folded name of each table, literals by the name of their column. `fill` has values by `table.column`. */
export function readFills(
  steps: Steps,
  fill: Readonly<Record<string, Parameter>>,
): Map<string, Map<string, string>> {
  const { old, new: next } = steps.comparison.schemas;
  const fills = new Map<string, Map<string, string>>();
  for (const [name, given] of Object.entries(fill)) {
    const refusal = (cause: string) =>
      new LitetapError('INVALID_ARGUMENT', `cannot fill ${quoteName(name)}: ${cause}`);
    const found = splitAt('.', name, (left, right) => {
      const [table, was] = [next, old].map((schema) => schema.table(schema.find('table', nameIn(left))));
      return (
        (table ?? was) && { table: foldName(nameIn(left)), names: table?.names ?? [], column: nameIn(right) }
      );
    });
    if (!found) throw refusal('write TABLE.COLUMN, with a table that the script writes');
    const { table, names, column } = found;
    if (names.some((each) => foldName(each) === foldName(column)))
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

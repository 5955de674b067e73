// The values of a changed row, on either side of its change.
import type { Merged, NamedValues, RowChange, Value } from '../../service/operations/replies.js';
import { formatMoment } from '../page/format.js';
import { valueContent } from '../result/table.js';
import { kindOf, textOf, valueSql } from '../result/values.js';

export const VERBS = { insert: 'inserted', update: 'updated', delete: 'deleted' };

/** Undefined where that side has no such column. */
export function valueIn(values: NamedValues | null, column: string): Value | undefined {
  return values && Object.hasOwn(values, column) ? values[column] : undefined;
}

export function shownValue(row: Pick<RowChange, 'key' | 'old' | 'new'>, column: string): Value | undefined {
  return [row.new, row.old, row.key]
    .map((side) => valueIn(side, column))
    .find((value) => value !== undefined);
}

/** Where the two would look alike, as 1 and '1' do, they are written as SQL. */
export function OldAndNew({
  column,
  old,
  now,
}: {
  column: string;
  old: Value | undefined;
  now: Value | undefined;
}) {
  const areAlike = old !== undefined && now !== undefined && textOf(old, 100) === textOf(now, 100);
  const side = (Tag: 'del' | 'ins', value: Value | undefined) =>
    value !== undefined && (
      <Tag class={kindOf(value)}>{valueContent(column, areAlike ? valueSql(value) : value)}</Tag>
    );
  return (
    <>
      {side('del', old)} → {side('ins', now)}
    </>
  );
}

/** Compaction has left only their net effect, so no one of them can be named as the cause. */
export function describeMerged({ txids, since, until }: Merged): string {
  const span = since
    ? `between ${formatMoment(since)} and ${formatMoment(until)}`
    : `up to ${formatMoment(until)}`;
  return `${txids.toLocaleString('en-US')} merged transactions ${span}`;
}

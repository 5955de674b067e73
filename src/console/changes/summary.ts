// The list of what changed between two points: tables with their counts, and the schema.
import type { Diff, SchemaChange, TableChanges } from '../http/replies.js';
import { button, element } from '../page/dom.js';
import { formatCount } from '../page/format.js';
import { isLitestreams } from '../query/tables.js';

const SCHEMA_VERBS = { create: 'created', drop: 'dropped', alter: 'altered' };
const KINDS = { create: 'insert', drop: 'delete', alter: 'update' };

/** Litestream counts its checkpoints in a table of its own, which is nothing that happened to the data. */
export function withoutLitestreams(diff: Diff): Diff {
  return { ...diff, tables: diff.tables.filter(({ table }) => !isLitestreams(table)) };
}

/** Losses first, since those are what people come looking for. */
export function byConcern(tables: readonly TableChanges[]): TableChanges[] {
  return [...tables].sort((a, b) => b.deletes - a.deletes || b.updates - a.updates);
}

export function tableItem({ table, inserts, updates, deletes }: TableChanges, open: () => void): HTMLElement {
  const count = (kind: string, rows: number, verb: string) =>
    rows > 0 ? [' ', element('span', { class: kind }, `${rows.toLocaleString('en-US')} ${verb}`)] : [];
  const choice = button('', { 'data-table': table }, open);
  choice.append(
    element('strong', {}, table),
    ...count('delete', deletes, 'deleted'),
    ...count('update', updates, 'updated'),
    ...count('insert', inserts, 'inserted'),
  );
  return element('li', {}, choice);
}

export function schemaItem(change: SchemaChange, findWhen: () => void): HTMLElement {
  const { type, object, name } = change;
  const verb = element('span', { class: KINDS[type] }, `${object} ${SCHEMA_VERBS[type]}`);
  const side = (tag: 'del' | 'ins', sql: string | null) => (sql === null ? [] : [element(tag, {}, sql)]);
  // A pragma has no row in the schema to look for.
  const when = object === 'pragma' ? [] : [button('When?', { class: 'when' }, findWhen)];
  const summary = element('summary', {}, element('strong', {}, name), ' ', verb);
  const details = element(
    'details',
    {},
    summary,
    ...side('del', change.old),
    ...side('ins', change.new),
    ...when,
  );
  return element('li', {}, details);
}

/** All that the script does, so that nobody undoes a day's good rows along with one bad statement. */
export function describeUndo({ tables, schema }: Pick<Diff, 'tables' | 'schema'>): string {
  const sum = (kind: 'inserts' | 'updates' | 'deletes') =>
    tables.reduce((all, table) => all + table[kind], 0);
  const effects = [
    ['puts back', sum('deletes'), 'deleted row'],
    ['reverts', sum('updates'), 'updated row'],
    ['removes', sum('inserts'), 'inserted row'],
    ['reverts', schema.length, 'schema change'],
  ] as const;
  const parts = effects.flatMap(([verb, count, noun]) =>
    count > 0 ? `${verb} ${formatCount(count, noun)}` : [],
  );
  const advice = parts.length > 1 ? ' To undo less, first press When? beside a row that went wrong.' : '';
  return `The script ${new Intl.ListFormat('en-GB').format(parts)}.${advice}`;
}

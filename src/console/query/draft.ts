// What is typed in the editor and the parameters' fields. It outlives the page, and becomes the link's when it is run.
import { computed, signal } from '@preact/signals';
import { go, link } from '../state/address.js';
import type { Link, TypedParameters } from '../state/link.js';
import { Editor } from './editor.js';
import { parametersOf } from './parameters.js';
import { addRecent } from './recent.js';

export type Query = Pick<Link, 'sql' | 'text' | 'parameters'>;

const written = signal({ sql: '', text: '' });
/** Outlives the fields, so that a value is still there when its parameter is typed again. */
export const typed = signal<TypedParameters>({});

export const editor: Editor = new Editor(() => {
  written.value = { sql: editor.statement, text: editor.text };
});

function valuesFor(sql: string, given: TypedParameters = {}): TypedParameters {
  return Object.fromEntries([...parametersOf(sql).keys()].map((name) => [name, given[name] ?? '']));
}

export const draft = computed(() => {
  const { sql, text } = written.value;
  return { sql, text: text === sql ? undefined : text, parameters: valuesFor(sql, typed.value) };
});

/** Moving the selection is no edit. */
function contentOf({ sql, text }: Query, parameters: TypedParameters | undefined): string {
  return JSON.stringify([(text ?? sql).replace(/\r\n?/g, '\n').trim(), valuesFor(sql, parameters)]);
}

const linked = computed(() => contentOf(link.value, link.value.parameters));
/** Whether the editor or a parameter has changed since the link's query was run. */
export const isEdited = computed(
  () => contentOf({ sql: link.value.sql, text: written.value.text }, typed.value) !== linked.value,
);

function edit({ sql, text, parameters = {} }: Query): void {
  editor.replace(text ?? sql, sql);
  typed.value = parameters;
}

linked.subscribe(() => isEdited.value && edit(link.value));

/** Runs what is typed. A sort is kept for as long as the statement is. */
export function run(changes: Partial<Link> = {}): void {
  go({ ...draft.value, ...(draft.value.sql !== link.value.sql && { sort: undefined }), ...changes });
  if (link.value.sql) addRecent(link.value);
}

/** Puts a query in the editor and runs it, from any page. Undo brings back what was there. */
export function runInstead(query: Query & Pick<Link, 'view' | 'over'>): void {
  edit(query);
  run({ page: undefined, dashboard: undefined, view: query.view, over: query.over });
}

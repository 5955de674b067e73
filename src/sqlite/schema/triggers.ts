import { keywordOf } from '../lexer.js';
import type { SchemaObject, Trigger, WriteAction } from './model.js';
import { hasWords, type Item, itemsOf, nameOf, split } from './syntax.js';

const VERBS = ['insert', 'update', 'delete', 'replace', 'select', 'with', 'values'];

const isAction = (word: string | undefined): word is WriteAction =>
  /^(insert|update|delete)$/.test(word ?? '');

export function describeTrigger(object: SchemaObject): Trigger {
  const items = itemsOf(object.sql);
  // BEGIN can be a name too, but then no statement follows it.
  const body = items.findIndex((_, at) => VERBS.some((verb) => hasWords(items, at, 'begin', verb) && at > 3));
  const event = items.map(keywordOf).find(isAction) as WriteAction;
  return { ...object, event, writes: split(items.slice(body + 1), ';').flatMap(writesOf) };
}

function writesOf(statement: Item[]): Trigger['writes'] {
  const words = statement.map(keywordOf);
  const verb = words[0] === 'replace' ? 'insert' : words[0];
  if (!isAction(verb)) return [];
  const hasPolicy = words[1] === 'or';
  const table = nameOf(statement[(hasPolicy ? 3 : 1) + Number(verb !== 'update')]);
  const actions: WriteAction[] = [verb];
  if (words[hasPolicy ? 2 : 0] === 'replace') actions.push('delete');
  if (words.some((_, at) => hasWords(statement, at, 'do', 'update'))) actions.push('update');
  return actions.map((action) => ({ action, table }));
}

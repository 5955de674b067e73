import { keywordOf } from '../lexer.js';
import type { SchemaObject, Trigger, WriteAction } from './model.js';
import { hasWords, type Item, itemsOf, nameOf, split } from './syntax.js';

const isAction = (word: string | undefined): word is WriteAction =>
  /^(insert|update|delete)$/.test(word ?? '');

export function describeTrigger(object: SchemaObject): Trigger {
  const items = itemsOf(object.sql);
  const words = items.map(keywordOf);
  const at = words.findIndex(isAction);
  // SQLite stores `CREATE TRIGGER name`, so a word before the event that is not the name is the timing.
  const timing = at > 3 ? words[at - 1] : 'before';
  const on = words.indexOf('on', at);
  // BEGIN can be a name too, but then no statement follows it.
  const body = words.findIndex(
    (word, i) =>
      i > on + 1 &&
      word === 'begin' &&
      /^(insert|update|delete|replace|select|with|values)$/.test(words[i + 1] ?? ''),
  );
  return {
    ...object,
    timing: timing === 'of' ? 'instead of' : timing === 'after' ? 'after' : 'before',
    event: words[at] as WriteAction,
    columns: words[at + 1] === 'of' ? split(items.slice(at + 2, on)).map(([name]) => nameOf(name)) : [],
    writes: split(items.slice(body + 1), ';').flatMap(writesOf),
  };
}

function writesOf(statement: Item[]): Trigger['writes'] {
  const words = statement.map(keywordOf);
  const verb = words[0] === 'replace' ? 'insert' : words[0];
  if (!isAction(verb)) return [];
  const hasPolicy = words[1] === 'or';
  const table = nameOf(statement[(hasPolicy ? 3 : 1) + Number(verb !== 'update')]);
  const actions = [verb];
  if (words[hasPolicy ? 2 : 0] === 'replace') actions.push('delete');
  if (words.some((_, at) => hasWords(statement, at, 'do', 'update'))) actions.push('update');
  return actions.map((action) => ({ action, table }));
}

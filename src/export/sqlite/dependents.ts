// The indexes, views and triggers that go with the tables of a copy.
import { tokenize, unquoted } from '../../sqlite/lexer.js';
import { foldName, quoteName } from '../../sqlite/quoting.js';
import type { SchemaObject } from '../../sqlite/schema/model.js';
import type { Contents } from '../contents.js';

/** Every name in `sql`, folded, whatever it is the name of. */
export function namesIn(sql: string): string[] {
  return [...tokenize(sql)].flatMap((token) =>
    /^(word|name)$/.test(token.kind) ? foldName(unquoted(token)) : [],
  );
}

/** A view or a trigger that names what is left out would fail when it is used, so it is left out too. */
export function dependentsOf(contents: Contents, tables: readonly SchemaObject[]) {
  const { schema, objects, hasAllTables, isWhole, warnings } = contents;
  const ofType = (type: string) => schema.objects.filter((object) => object.type === type);
  const present = new Set(tables.map(({ name }) => foldName(name)));
  const others = [...ofType('table'), ...ofType('view')].filter((object) => !schema.ownerOf(object));
  const missing = new Set(others.map(({ name }) => foldName(name)).filter((name) => !present.has(name)));
  const lacking = ({ name, sql }: SchemaObject) =>
    isWhole ? undefined : namesIn(sql).find((used) => missing.has(used) && used !== foldName(name));

  // A view that was asked for has become a table. One view may use another that was created after it.
  const views = new Set<SchemaObject>();
  for (let known = -1; known < views.size; ) {
    known = views.size;
    for (const view of ofType('view').filter(
      (each) => !objects.includes(each) && !contents.hides(each) && !lacking(each),
    )) {
      if (!hasAllTables && !namesIn(view.sql).some((name) => present.has(name))) continue;
      views.add(view);
      present.add(foldName(view.name));
      missing.delete(foldName(view.name));
    }
  }
  const belonging = (type: string) => ofType(type).filter(({ parent }) => present.has(foldName(parent)));
  const triggers = belonging('trigger').filter((trigger) => {
    const name = lacking(trigger);
    if (name) warnings.push(`trigger ${quoteName(trigger.name)} is left out, since ${quoteName(name)} is`);
    return !name;
  });
  return { indexes: belonging('index'), views: [...views], triggers };
}

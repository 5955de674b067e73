// SQLite refuses a whole schema if one index or generated column calls a function that may not be used there. It passes
// over a function that it does not know. So no function of ours may stay in the way.
import { tokenize, unquoted } from '../sqlite/lexer.js';
import { foldName, quoteName } from '../sqlite/quoting.js';
import { VECTOR_INDEX } from './built-ins.js';
import type { Registry } from './functions/registry.js';
import type { Steps } from './vfs/backend.js';

const REFUSED = /^malformed database schema \(.*\) - (?:.* function (\w+)\(\)$|non-deterministic functions)/s;

interface Repairable {
  readonly attached: readonly string[];
  all<Row>(sql: string): Steps<Row[]>;
  /** Forgets the schema. With `skips`, SQLite then leaves out the definitions that it cannot read. */
  unloadSchema(skips: boolean): Steps<void>;
}

/** True if the statement that failed with `message` is worth another try. */
export function* repairSchema(message: string, registry: Registry, connection: Repairable): Steps<boolean> {
  const refused = REFUSED.exec(message);
  if (!refused) return false;
  const named = foldName(refused[1] ?? '');
  if (named && named !== VECTOR_INDEX) return registry.giveWay(named);

  const called: string[] = [];
  yield* connection.unloadSchema(true);
  try {
    for (const schema of ['main', ...connection.attached]) {
      const sql = `select cast(sql as text) from ${quoteName(schema)}.sqlite_schema where rootpage and sql notnull`;
      called.push(...(yield* connection.all<[string]>(sql)).flat().flatMap(callsIn));
    }
  } finally {
    // A query that used a vector index would find no rows, so SQLite must go on leaving those out.
    yield* connection.unloadSchema(named === VECTOR_INDEX);
  }
  const suspects = registry.nondeterministic;
  const found = suspects.filter((name) => called.includes(name));
  // A database that is being attached could not be read.
  const culprits = found.length > 0 || named ? found : suspects;
  for (const name of culprits) registry.giveWay(name);
  return culprits.length > 0 || named === VECTOR_INDEX;
}

function callsIn(sql: string): string[] {
  const names = Array.from(tokenize(sql), (token) => foldName(unquoted(token)));
  return names.filter((name, index) => names[index + 1] === '(' || name === 'regexp');
}

import { LitetapError } from '../base/errors.js';
import type { Database } from '../client/api.js';

/** A forgotten `await` would otherwise show only at the first query, as "all is not a function". */
export function checkHandle(database: Database): Database {
  if (typeof database?.all === 'function' && typeof database.transaction === 'function') return database;
  throw new LitetapError('INVALID_ARGUMENT', 'the database must be a litetap handle: `await open(url)`');
}

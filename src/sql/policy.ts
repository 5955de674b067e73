import { LitetapError } from '../base/errors.js';
import { READ_ONLY_MESSAGE } from './vfs/pragmas.js';

// Action codes of SQLite's authorizer.
const PRAGMA = 19;
const TRANSACTION = 22;
const ATTACH = 24;
const DETACH = 25;
const FUNCTION = 31;
const SAVEPOINT = 32;
const READS = new Set([20, 21, FUNCTION, 33]);

/** Pragmas whose argument is something to look at, or that set nothing on the connection. */
const STATELESS_PRAGMAS =
  /^(table_(x?info|list)|index_(x?info|list)|foreign_key_(list|check)|(integrity|quick)_check|litestream_\w+)$/;
/** These would reach every connection in the worker. */
const WORKER_WIDE_PRAGMAS = /^((hard|soft)_heap_limit|(temp|data)_store_directory)$/;
const WRITING_PRAGMAS = /^(user_version|schema_version|application_id|journal_mode|incremental_vacuum)$/;

export type Verdict =
  | { readonly effect: 'none' }
  /** It changes the connection; `what` names it for the user. */
  | { readonly effect: 'state'; readonly what: string }
  | { readonly effect: 'refused'; readonly error: LitetapError };

const NONE: Verdict = { effect: 'none' };

export function isPragma(action: number): boolean {
  return action === PRAGMA;
}

export function isCall(action: number): boolean {
  return action === FUNCTION;
}

/** What an action that a statement is about to take would do. `text` gives the authorizer's string arguments. */
export function judge(action: number, text: (position: 0 | 1 | 2) => string | undefined): Verdict {
  if (READS.has(action)) return NONE;
  if (action === TRANSACTION || action === SAVEPOINT) return { effect: 'state', what: 'a transaction' };
  if (action === ATTACH) {
    return refuse('UNSUPPORTED', 'ATTACH and VACUUM are not supported: SQL reaches only its own replica');
  }
  if (action === DETACH)
    return refuse('UNSUPPORTED', 'DETACH is not supported: the attach option names what is attached');
  if (action !== PRAGMA)
    return text(2) === 'temp' ? { effect: 'state', what: 'a temp table, view or trigger' } : NONE;

  const name = text(0)?.toLowerCase() ?? '';
  if (name === 'litestream_time' && text(1) !== undefined && (text(2) ?? 'main').toLowerCase() !== 'main')
    return refuse('UNSUPPORTED', 'only main can travel in time; attach another point instead');
  if (text(1) === undefined || STATELESS_PRAGMAS.test(name)) return NONE;
  if (name === 'journal_mode' && text(1)?.toLowerCase() === 'wal' && text(2) !== 'temp') return NONE;
  if (WORKER_WIDE_PRAGMAS.test(name))
    return refuse('UNSUPPORTED', `pragma ${name} cannot be set; see the limits option`);
  if (WRITING_PRAGMAS.test(name) && text(2) !== 'temp') return refuse('READ_ONLY', READ_ONLY_MESSAGE);
  return { effect: 'state', what: `pragma ${name}` };
}

function refuse(...args: ConstructorParameters<typeof LitetapError>): Verdict {
  return { effect: 'refused', error: new LitetapError(...args) };
}

export function needsConnection(what: string): LitetapError {
  const advice = what.startsWith('pragma')
    ? 'use the setup hook or db.connection()'
    : 'use db.transaction() or db.connection()';
  return new LitetapError('NEEDS_CONNECTION', `${what} would hold for just one pooled connection; ${advice}`);
}

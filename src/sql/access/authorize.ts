// The first of a role's two checks: SQLite's authorizer. It makes hidden columns read as NULL and gives clear errors,
// but SQLite does not tell it of every read. check-program.ts is the barrier.

import type { LitetapError } from '../../base/errors.js';
import { foldName } from '../../sqlite/quoting.js';
import type { ActionNames } from '../profile.js';
import { subjectOf } from './history.js';
import { forbidden } from './role.js';
import type { Grant, Relation } from './visibility.js';

// Action codes of SQLite's authorizer.
const CREATE_TEMP_TRIGGER = 5;
const CREATE_TRIGGER = 7;
const PRAGMA = 19;
const READ = 20;
const CREATE_VTABLE = 29;

/** Their argument is a table or an index. */
const ABOUT_TABLE = /^(table_x?info|index_list|foreign_key_list)$/;
/** These read no rows. Any other is refused. */
const PRAGMAS = new RegExp(
  `^(${[
    'litestream_\\w+|index_x?info|(table|database|collation|function|module|pragma)_list|compile_options',
    '(user|schema|data)_version|application_id|encoding|page_(size|count)|freelist_count|auto_vacuum',
    '(journal|locking)_mode|(defer_)?foreign_keys|query_only|busy_timeout|(cache|mmap)_size|temp_store|synchronous',
    'read_uncommitted|case_sensitive_like|automatic_index|recursive_triggers|reverse_unordered_selects|trusted_schema',
  ].join('|')})$`,
);
/** Tables that need no definition, and read only the schema or their arguments. A pragma's is asked about as it runs. */
const HARMLESS = /^(sqlite_(temp_)?(master|schema)|jsonb?_(each|tree)|pragma_\w+)$/;

/** What the authorizer saw of one statement. */
export class Findings {
  /** Throwing it there and then would also fail pragmas that compile views only to count their columns. */
  refusal: LitetapError | undefined;
  /** As `table.column`. */
  readonly nulled = new Set<string>();
  /** The tables that it reads, folded. */
  readonly tables = new Set<string>();

  get warning(): string | undefined {
    return this.nulled.size > 0
      ? `hidden from this role, and so read as NULL: ${[...this.nulled].join(', ')}`
      : undefined;
  }
}

/** `attached` are the names of the grant's schemas after `main`. */
export function authorize(
  grant: Grant,
  attached: readonly string[],
  action: number,
  names: ActionNames,
  findings: Findings,
): 'allow' | 'ignore' {
  const [first = '', second, schema] = [names(0), names(1), names(2)];
  if (action === CREATE_VTABLE) throw forbidden(grant, 'create a virtual table');
  if (action === CREATE_TEMP_TRIGGER || action === CREATE_TRIGGER) throw forbidden(grant, 'create a trigger');
  if (action !== PRAGMA && action !== READ) return 'allow';
  const file = ['main', ...attached].map(foldName).indexOf(foldName(schema ?? 'main'));
  const relationOf = (name: string) => grant.schemas[file]?.relations.get(foldName(name));
  if (action === PRAGMA) {
    // As for a table that does not exist, so that tools which ask about every table still work.
    if (ABOUT_TABLE.test(foldName(first))) return relationOf(second ?? '')?.isHidden ? 'ignore' : 'allow';
    if (PRAGMAS.test(foldName(first))) return 'allow';
    throw forbidden(grant, `use pragma ${first}`);
  }

  findings.tables.add(foldName(first));
  // With no column the name is as it was typed, and may be that of a common table expression.
  if (!second || foldName(schema ?? '') === 'temp') return 'allow';
  const relation = relationOf(first);
  // Its module reads it through this connection.
  if (relation?.isShadow) return 'allow';
  if (relation ? relation.isHidden : !mayUse(grant, foldName(first))) {
    findings.refusal ??= refusalOf(grant, relation ?? { name: first });
    return 'ignore';
  }
  const owner = relation ?? subjectOf(grant, foldName(first));
  if (!owner?.hiddenColumns.has(foldName(second))) return 'allow';
  findings.nulled.add(`${owner.name}.${second}`);
  return 'ignore';
}

/** For a table that is in no schema. `name` is folded. One that is not known to be safe is refused. */
export function mayUse(grant: Grant, name: string): boolean {
  return (
    HARMLESS.test(name) || (name === 'litestream_points' ? grant.past : subjectOf(grant, name) !== undefined)
  );
}

export function refusalOf(grant: Grant, { name, reason }: Pick<Relation, 'name' | 'reason'>): LitetapError {
  return forbidden(grant, `read the table ${name}${reason ? `: ${reason}` : ''}`);
}

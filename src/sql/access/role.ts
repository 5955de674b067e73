// A role's rules, and the names that they match. docs/roles.md is their manual.
import { LitetapError } from '../../base/errors.js';
import { foldName } from '../../sqlite/quoting.js';

/** What one kind of user may read. In each name, `*` stands for any text. */
export interface Role {
  /** For errors and logs. */
  readonly name: string;
  /** Tables, and columns as `table.column`. A hidden table is refused, and a hidden column reads as NULL. */
  readonly hide?: readonly string[];
  /** Only these tables and views. */
  readonly tables?: readonly string[];
  /** Only these databases of a directory. Here `*` stops at a slash, and `**` does not. */
  readonly databases?: readonly string[];
  /** False refuses time travel and history. */
  readonly past?: boolean;
}

export const RULE_LISTS = ['hide', 'tables', 'databases'] as const;

/** A misspelt key would hide nothing. */
export function checkRole(role: Role): void {
  const refuse = (problem: string) => new LitetapError('INVALID_ARGUMENT', `role: ${problem}`);
  if (typeof role?.name !== 'string') throw refuse('give an object with a name, such as readRole() does');
  const stray = Object.keys(role).find((key) => !['name', 'past', ...RULE_LISTS].includes(key));
  if (stray !== undefined)
    throw refuse(`there is no key "${stray}"; there are name, ${RULE_LISTS.join(', ')} and past`);
  if (role.past !== undefined && typeof role.past !== 'boolean') throw refuse('past must be true or false');
  for (const key of RULE_LISTS) {
    const rules = role[key];
    if (rules !== undefined && !(Array.isArray(rules) && rules.every((rule) => typeof rule === 'string')))
      throw refuse(`${key} must be an array of names`);
  }
}

/** Whether it sees less than all of a database that it may open. */
export function isRestricted(role: Role | undefined): boolean {
  return role !== undefined && (!!role.hide?.length || role.tables !== undefined || role.past === false);
}

export function forbidden(role: Pick<Role, 'name'>, what: string): LitetapError {
  return new LitetapError('FORBIDDEN', `the role ${role.name} may not ${what}`);
}

export function assertPast(role: Role | undefined): void {
  if (role?.past === false) throw forbidden(role, 'read the past');
}

export function seesDatabase(role: Role | undefined, name: string): boolean {
  return role?.databases?.some((rule) => matchesDatabase(rule, name)) ?? true;
}

/** For a database that is opened by its own URL, of which its name in the directory is the end. */
export function assertOwnDatabase(role: Role | undefined, url: string): void {
  if (role === undefined) return;
  checkRole(role);
  const parts = url.replace(/\?.*/s, '').split('/').filter(Boolean);
  if (!parts.some((_, at) => seesDatabase(role, parts.slice(at).join('/'))))
    throw forbidden(role, 'read this database');
}

export function matchesDatabase(rule: string, name: string): boolean {
  const source = rule.normalize().replace(/\*\*+|[^\p{L}\d]/gu, (sign) => {
    if (sign.startsWith('*')) return sign === '*' ? '[^/]*' : '.*';
    return `\\u{${sign.codePointAt(0)?.toString(16)}}`;
  });
  return new RegExp(`^${source}$`, 'su').test(name.normalize());
}

/** Without regard to case, as SQLite compares names. */
export function matchesTable(rule: string, name: string): boolean {
  const [text, [first = '', ...parts]] = [foldName(name), foldName(rule).split('*')];
  const last = parts.pop();
  if (last === undefined || !text.startsWith(first)) return text === first && last === undefined;
  let at = first.length;
  for (const part of parts) {
    const found = text.indexOf(part, at);
    if (found < 0) return false;
    at = found + part.length;
  }
  return text.slice(at).endsWith(last);
}

/** Either name may hold a dot too, so each of the rule's is tried. */
export function matchesColumn(rule: string, table: string, column: string): boolean {
  for (let dot = rule.indexOf('.'); dot >= 0; dot = rule.indexOf('.', dot + 1))
    if (matchesTable(rule.slice(dot + 1), column) && matchesTable(rule.slice(0, dot), table)) return true;
  return false;
}

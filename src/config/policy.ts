// Reads the file that `--policy` names. A mistake in it must never hide less than was meant, so little is let pass.
import { invalid } from '../base/errors.js';
import type { Role } from '../client/api.js';
import { RULE_LISTS } from '../sql/access/role.js';
import { Section } from './section.js';
import { readTextFile } from './text.js';

/** In `{ token: ${NAME} }` YAML would take the braces for its own, so they become parentheses before it is read. */
const VARIABLE = /(\btoken["']?\s*:\s*["']?)\$\{(\w+)\}/g;
const WHOLE_VARIABLE = /^\$(?:\((\w+)\)|([A-Za-z_]\w*))$/;

export interface PolicyEntry {
  readonly role: Role;
  /** Looks up its variable, which only a server needs. Undefined for a role that has none. */
  token(env: NodeJS.ProcessEnv): string | undefined;
  /** An error at the role's token. */
  problem(text: string): Error;
}

export async function readPolicy(path: string): Promise<PolicyEntry[]> {
  const text = (await readTextFile(path)).replace(VARIABLE, '$1$$($2)');
  const root = Section.parse({ text, unset: [] }, path);
  root.keys('a policy', ['roles']);
  const roles = root.section('roles');
  const names = roles?.keys('roles') ?? [];
  if (!roles || names.length === 0) throw root.problem('roles must name at least one role', 'roles');
  return names.map((name) => entryOf(name, roles));
}

export async function readRole(path: string, name: string): Promise<Role> {
  const roles = (await readPolicy(path)).map(({ role }) => role);
  const role = roles.find((each) => each.name === name);
  if (role) return role;
  throw invalid(
    `${path} has no role ${JSON.stringify(name)}; it has ${roles.map((each) => each.name).join(', ')}`,
  );
}

function entryOf(name: string, roles: Section): PolicyEntry {
  // A key that has slipped to the left would otherwise be a role of its own, and missing from the one before.
  const isKey = ['token', 'past', ...RULE_LISTS].includes(name);
  if (isKey) throw roles.problem(`${name} must be indented under its role`, name);
  const section = /^[^\s:]+$/.test(name) ? roles.section(name) : undefined;
  if (!section)
    throw roles.problem('a role needs a name without spaces, and its token or rules indented under it', name);
  for (const key of section.keys('a role', ['token', ...RULE_LISTS, 'past']))
    if (!section.has(key)) throw section.problem(`${key} has no value`, key);
  const lists = RULE_LISTS.filter((key) => section.has(key)).map((key) => [key, section.texts(key)]);
  const past = section.flag('past');
  if (section.has('past') && past === undefined) throw section.problem('past must be true or false', 'past');
  const problem = (text: string) => section.problem(text, 'token');

  const token = (env: NodeJS.ProcessEnv) => {
    if (!section.has('token')) return undefined;
    const written = section.text('token') ?? '';
    const [, braced, variable = braced] = WHOLE_VARIABLE.exec(written) ?? [];
    // As text, `${NAME:-default}` would be a token that anyone can guess.
    if (!variable && /\$[{(]/.test(written))
      throw problem(`a token is either text or one variable, such as \${NAME}`);
    const value = (variable ? env[variable] : written)?.trim();
    if (!value) throw problem(variable ? `$${variable} is not set` : 'the token is empty');
    return value;
  };
  return {
    role: { name, ...Object.fromEntries(lists), ...(past !== undefined && { past }) },
    token,
    problem,
  };
}

// What a role may do with a service, beyond what its SQL may read.
import { invalid } from '../../base/errors.js';
import { LATEST } from '../../base/point.js';
import type { Role } from '../../client/api.js';
import { Handle } from '../../client/handle.js';
import { assertOwnDatabase, isRestricted, matchesDatabase } from '../../sql/access/role.js';
import { isDamage } from './catalog.js';
import type { Permissions } from './replies.js';
import type { Service } from './service.js';

/** Fails if a rule matches nothing. A directory's databases are checked as each is opened. */
export async function checkRules({ catalog, url }: Service, role: Role): Promise<void> {
  if (catalog.isDirectory) {
    const names = role.databases ? await catalog.names() : [];
    const idle = role.databases?.find((rule) => !names.some((name) => matchesDatabase(rule, name)));
    if (idle !== undefined) throw invalid(`"${idle}" in the databases of the role ${role.name} matches none`);
    return;
  }
  assertOwnDatabase(role, url);
  await Handle.at(catalog.provider(''), LATEST, undefined, role).catch((error: unknown) => {
    // Its queries are refused for as long as there is no present to check the rules against.
    if (!isDamage(error)) throw error;
  });
}

/** Whether it sees less than all that is served. */
export function isLimited(role: Role | undefined): boolean {
  return isRestricted(role) || role?.databases !== undefined;
}

/** So that a client offers only what will work. */
export function permissionsOf({ catalog }: Service, role: Role | undefined): Permissions {
  const pages = !isRestricted(role);
  const may = {
    past: role?.past !== false,
    diff: pages,
    undo: pages,
    verify: pages,
    info: true,
    fleet: catalog.isDirectory,
  };
  return { role: role?.name ?? null, may };
}

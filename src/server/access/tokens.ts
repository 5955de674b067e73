import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { invalid, LitetapError } from '../../base/errors.js';
import type { Role } from '../../client/api.js';
import { readPolicy } from '../../config/policy.js';
import { checkRules } from '../../service/operations/roles.js';
import type { Service } from '../../service/operations/service.js';
import { HttpError } from '../http/failures.js';
import { assertFitsHeader, type Settings } from '../options.js';
import { ANYONE, type Bearer } from './bearer.js';

interface Entry extends Bearer {
  revoke(): void;
}

/** A look-up by digest takes a time that says nothing of the token. */
const digest = (token: string) => createHash('sha256').update(token).digest('base64');

function entryOf(role: Role | undefined): Entry {
  const revoking = new AbortController();
  const revoke = () => revoking.abort(new LitetapError('FORBIDDEN', 'the policy has changed for this token'));
  return { role, revoked: revoking.signal, revoke };
}

/** The tokens that the server takes, and the role of each. */
export class Tokens {
  readonly #settings: Settings;
  readonly #service: Service;
  #byDigest = new Map<string, Entry>();

  constructor(settings: Settings, service: Service) {
    this.#settings = settings;
    this.#service = service;
  }

  /** Reads the policy, or reads it again. If it is bad, nothing changes. */
  async load(): Promise<void> {
    const { token, policy } = this.#settings;
    const before = this.#byDigest;
    const next = new Map<string, Entry>();
    const add = (key: string, role: Role | undefined) => {
      const known = before.get(key);
      next.set(key, known && known.role === role ? known : entryOf(role));
    };
    if (token !== undefined) add(digest(token), undefined);
    for (const entry of policy === undefined ? [] : await readPolicy(policy)) {
      const own = entry.token(process.env);
      if (own === undefined) continue;
      assertFitsHeader(own, entry.problem);
      const twin = next.get(digest(own));
      if (twin)
        throw entry.problem(
          `${twin.role ? `the role ${twin.role.name}` : 'LITETAP_TOKEN'} has the same token`,
        );
      // The same rules stay the same role, so that a renamed column is not forgiven by reading the file again.
      const role =
        [...before.values()].find((old) => isDeepStrictEqual(old.role, entry.role))?.role ?? entry.role;
      await checkRules(this.#service, role).catch((error: unknown) => {
        // It is refused already, and that must not keep another role's token from being taken away.
        if (role === entry.role) throw error;
      });
      add(digest(own), role);
    }
    if (policy !== undefined && next.size === 0) throw invalid(`no role in ${policy} has a token`);
    this.#byDigest = next;
    for (const [key, entry] of before) if (next.get(key) !== entry) entry.revoke();
  }

  bearerOf(authorization = ''): Bearer {
    if (this.#settings.isOpen) return ANYONE;
    const given = /^bearer +(\S+)$/i.exec(authorization)?.[1];
    const bearer = given === undefined ? undefined : this.#byDigest.get(digest(given));
    if (bearer) return bearer;
    const message = given
      ? 'the token is wrong'
      : 'this server needs the header "Authorization: Bearer <token>"';
    throw new HttpError(401, 'UNAUTHORIZED', message);
  }
}

import type { Role } from '../../client/api.js';

/** Whoever holds one token. */
export interface Bearer {
  /** Undefined for `LITETAP_TOKEN`, and on a server that asks for none. */
  readonly role: Role | undefined;
  /** Aborts once the token has gone from the policy, or its rules have changed. */
  readonly revoked: AbortSignal;
}

export const ANYONE: Bearer = { role: undefined, revoked: new AbortController().signal };

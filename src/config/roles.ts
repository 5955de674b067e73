import type { Role } from '../client/api.js';

/** One role of a policy file, for the `role` option. The YAML reader is loaded only now. */
export async function readRole(policy: string, name: string): Promise<Role> {
  return (await import('./policy.js')).readRole(policy, name);
}

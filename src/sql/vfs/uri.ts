// litestream-vfs takes its settings as parameters of the database's URI. None may be passed over in silence.
import { LitetapError } from '../../base/errors.js';

export type UriParameter = (key: string) => string | undefined;

/** Each that `registerVfs` cannot honour, with what to do instead. */
const REFUSED: Readonly<Record<string, string>> = {
  replica_url: 'pass that store to registerVfs, and open it by its name',
  cache_size: "use registerVfs's cacheSize option",
  sync_interval: 'litetap never writes',
  buffer_path: 'litetap never writes',
  write_enabled: 'litetap never writes',
  hydration_enabled: "use open()'s hydrate option",
  hydration_path: "use open()'s cacheDir option",
};

export function refuseUnsupportedParameters(parameter: UriParameter): void {
  for (const [key, advice] of Object.entries(REFUSED)) {
    const value = parameter(key);
    if (value === undefined || (key.endsWith('_enabled') && !/^(true|1)$/i.test(value))) continue;
    throw new LitetapError('UNSUPPORTED', `the URI parameter ${key} is not supported; ${advice}`);
  }
}

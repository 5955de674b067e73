import { type JetStreamManager, jetstreamManager } from '@nats-io/jetstream';
import {
  type Authenticator,
  connect,
  credsAuthenticator,
  jwtAuthenticator,
  type NodeConnectionOptions,
  nkeyAuthenticator,
} from '@nats-io/transport-node';
import { ignore } from '../../../base/async.js';
import type { Connect } from '../../connection/shared-connection.js';
import { misconfigured } from '../../failures.js';
import { readSettingFile, readTlsFiles } from '../../local-files.js';
import type { StoreSettings } from '../../settings.js';
import type { StoreUrl } from '../../store-url.js';

/** Reads the credentials now, so that a wrong setting shows before any request is made. */
export async function jetStreamOpener(
  url: StoreUrl,
  settings: StoreSettings,
): Promise<Connect<JetStreamManager>> {
  const files = await readTlsFiles(settings);
  const options: NodeConnectionOptions = {
    servers: url.host,
    name: 'litetap',
    // The retry layer decides when to try again.
    reconnect: false,
    pingInterval: 5000,
    maxPingOut: 3,
    timeout: 10_000,
    ...(await login(url, settings)),
    ...((settings.tls || files.ca || files.cert) && { tls: { ...files, ca: files.ca?.join('\n') } }),
  };
  return async (lifetime) => {
    const connection = await connect(options);
    const close = () => void connection.close().catch(ignore);
    if (lifetime.signal.aborted) close();
    lifetime.signal.addEventListener('abort', close);
    connection.closed().then(() => lifetime.abort());
    return jetstreamManager(connection, { checkAPI: false, timeout: 10_000 });
  };
}

async function login(url: StoreUrl, settings: StoreSettings): Promise<NodeConnectionOptions> {
  const authenticator = await keyAuthenticator(settings);
  if (authenticator) return { authenticator };
  if (settings.token) return { token: settings.token };
  const user = settings.user || url.user;
  const pass = settings.password || url.password;
  // As in NATS's own tools, a login with no password is a token.
  return pass ? { user, pass } : { token: user };
}

async function keyAuthenticator({
  jwt,
  seed,
  creds,
  nkey,
}: StoreSettings): Promise<Authenticator | undefined> {
  const bytes = (text: string) => new TextEncoder().encode(text);
  if (jwt && seed) return checked('seed', jwtAuthenticator(jwt, bytes(seed.trim())));
  if (creds)
    return checked('creds', credsAuthenticator(bytes(await readSettingFile('NATS credentials file', creds))));
  if (seed) return checked('seed', nkeyAuthenticator(bytes(seed.trim())));
  if (nkey || jwt) throw misconfigured('nkey and jwt need the seed that goes with them');
  return undefined;
}

function checked(setting: string, authenticator: Authenticator): Authenticator {
  try {
    authenticator('trial');
    return authenticator;
  } catch {
    throw misconfigured(`${setting} does not hold valid NATS credentials`);
  }
}

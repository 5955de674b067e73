import { readFile } from 'node:fs/promises';
import ssh2, { type ConnectConfig, type ServerHostKeyAlgorithm, type SFTPWrapper } from 'ssh2';
import { LitetapError } from '../../../base/errors.js';
import { environment } from '../../../base/log.js';
import type { Connect } from '../../connection/shared-connection.js';
import { connectionFailure, fieldOf, misconfigured } from '../../failures.js';
import { expandHome, readSettingFile } from '../../local-files.js';
import type { StoreSettings } from '../../settings.js';
import { invalidUrl, queryValue, type StoreUrl, splitHost } from '../../store-url.js';
import { fingerprintOf, knownHostKeys, parseHostKey, type TrustedKeys } from './host-keys.js';

type Callback<T> = (error: Error | null | undefined, result: T) => void;

/** Makes one SFTP request. */
export type SftpRequester = <T>(request: (sftp: SFTPWrapper, done: Callback<T>) => void) => Promise<T>;

const HOST_KEY_ALGORITHMS: readonly ServerHostKeyAlgorithm[] = [
  'ssh-ed25519',
  'ecdsa-sha2-nistp256',
  'ecdsa-sha2-nistp384',
  'ecdsa-sha2-nistp521',
  'rsa-sha2-512',
  'rsa-sha2-256',
  'ssh-rsa',
];

/** Reads the keys now, so that a wrong setting shows before any request is made. */
export async function sessionOpener(url: StoreUrl, settings: StoreSettings): Promise<Connect<SftpRequester>> {
  const { hostname, port = 22 } = splitHost(url.host);
  const trusted = await trustedKeys(url, settings, hostname, port);
  const known = HOST_KEY_ALGORITHMS.filter((name) =>
    trusted.types.includes(name.replace(/^rsa.*/, 'ssh-rsa')),
  );
  const config: ConnectConfig = {
    ...(await login(url, settings)),
    host: hostname,
    port,
    algorithms: { serverHostKey: [...new Set([...known, ...HOST_KEY_ALGORITHMS])] },
    // A connection that died without a word is noticed well within the retry budget.
    keepaliveInterval: 5000,
    keepaliveCountMax: 3,
  };

  return (lifetime) =>
    new Promise((resolve, reject) => {
      const client = new ssh2.Client();
      const fail = (error: unknown) => {
        reject(error);
        lifetime.abort();
      };
      const hostVerifier = (key: Buffer) => {
        const fingerprint = fingerprintOf(key);
        const accepted = trusted.fingerprints.includes(fingerprint);
        if (!accepted) reject(untrusted(url.host, fingerprint, trusted));
        return accepted;
      };
      lifetime.signal.addEventListener('abort', () => client.destroy());
      client.on('error', (error) => fail(sortFailure(error, url.host, config)));
      client.on('close', () => fail(connectionLost()));
      client.on('ready', () => {
        // Nagle's algorithm would add 40 ms to every read.
        client.setNoDelay(true).sftp((cause, sftp) => {
          if (cause) return fail(connectionFailure(`SFTP on ${url.host}`, cause));
          sftp.on('error', fail).on('close', fail);
          resolve(sessionOn(sftp, lifetime.signal));
        });
      });
      client.connect({ ...config, hostVerifier });
    });
}

function sessionOn(sftp: SFTPWrapper, ended: AbortSignal): SftpRequester {
  return (request) =>
    new Promise((resolve, reject) => {
      // The client never answers a request that is made after its channel has closed.
      if (ended.aborted) reject(connectionLost());
      else request(sftp, (error, result) => (error ? reject(error) : resolve(result)));
    });
}

async function login(url: StoreUrl, settings: StoreSettings): Promise<ConnectConfig> {
  const username = settings.user || url.user;
  if (!username) throw invalidUrl('must name a user, as in sftp://user@host/path');
  const password = settings.password || url.password;
  const keyPath = settings.keyPath || queryValue(url, 'keyPath');
  if (!keyPath) return { username, password, agent: password ? undefined : environment('SSH_AUTH_SOCK') };
  const privateKey = await readSettingFile('SSH key', keyPath);
  const parsed = ssh2.utils.parseKey(privateKey, password);
  if (parsed instanceof Error || !parsed.isPrivateKey()) {
    const message = `${keyPath} is not a private SSH key, or needs its passphrase as the password`;
    throw misconfigured(message);
  }
  // A passphrase must not be offered to the server.
  const encrypted = ssh2.utils.parseKey(privateKey) instanceof Error;
  return encrypted ? { username, privateKey, passphrase: password } : { username, privateKey, password };
}

async function trustedKeys(
  url: StoreUrl,
  settings: StoreSettings,
  hostname: string,
  port: number,
): Promise<TrustedKeys> {
  const hostKey = settings.hostKey || queryValue(url, 'hostKey');
  if (hostKey) return parseHostKey(hostKey);
  const knownHosts = settings.knownHostsPath
    ? await readSettingFile('known hosts file', settings.knownHostsPath)
    : await readFile(expandHome('~/.ssh/known_hosts'), 'utf8').catch(() => '');
  return knownHostKeys(knownHosts, hostname, port);
}

function untrusted(host: string, fingerprint: string, { fingerprints }: TrustedKeys): LitetapError {
  const message =
    fingerprints.length > 0
      ? `the host key of ${host} is ${fingerprint}, not the one expected; find out why before you change hostKey or known_hosts`
      : `the host key of ${host} is not known; if ${fingerprint} is right, give it as hostKey (host-key in litestream.yml, ?host-key= in the URL) or add the host to ~/.ssh/known_hosts`;
  return misconfigured(message);
}

function sortFailure(cause: Error, host: string, { username }: ConnectConfig): LitetapError {
  const level = fieldOf(cause, 'level');
  if (level !== 'client-authentication' && level !== 'agent') return connectionFailure(host, cause);
  return new LitetapError(
    'STORE_DENIED',
    `${host} refused the login of ${username}; check the password or keyPath`,
    { cause },
  );
}

function connectionLost(): Error {
  return new Error('the SSH connection was lost');
}

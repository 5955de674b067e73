import { execFileSync } from 'node:child_process';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { openStore, type StoreSettings } from '../../../src/store/open-store.js';
import { folderWriter, noise, reliable } from '../../store/conformance.js';
import { errorWith, scratchFolder, setEnvironment, useCleanEnvironment } from '../../store/helpers.js';
import { startRclone } from '../../support/servers/rclone.mjs';
import { startOpenSsh } from '../../support/servers/sftp.mjs';
import { openSsh, useServer, withPassword } from './back-ends.js';
import { describeConnection } from './suites/connection.js';
import { describeLitestream } from './suites/litestream.js';
import { expectEachFound, readLabel } from './suites/spellings.js';

let ssh: Awaited<ReturnType<typeof startOpenSsh>>;
beforeAll(async () => {
  ssh = await startOpenSsh();
  await folderWriter(ssh.root).put('login.db/file', noise(10));
});
afterAll(() => ssh?.stop());
useCleanEnvironment();
describeConnection('sftp on OpenSSH', () => openSsh(ssh));
describeLitestream(() => openSsh(ssh));

describe('rclone', () => {
  describeConnection(
    'sftp on rclone',
    useServer(async () => withPassword('sftp', await startRclone('sftp'))),
  );
});

test('a replica is found however its path is spelled', async () => {
  const login = { user: ssh.user, 'key-path': ssh.keyPath, 'host-key': ssh.hostKeys.ecdsa };
  const host = `127.0.0.1:${ssh.port}`;
  const at = (path: string) => ({ type: 'sftp', host, path, ...login });
  await expectEachFound({
    single: [
      at('one/'),
      at(`${ssh.root}//two/`),
      at('../three'),
      at('~/four'),
      { url: `sftp://${host}`, ...login },
    ],
    directories: [at('dir1/'), at('../dir2')],
  });
  // As litestream-vfs reads a URL.
  expect(await readLabel(`sftp://${ssh.user}@${host}/one`, openSsh(ssh).settings)).toMatch(/0\.db$/);
});

const FILES = [expect.objectContaining({ key: 'file' })];

async function list(settings: StoreSettings, query = '') {
  const url = `sftp://${ssh.user}@127.0.0.1:${ssh.port}/~/login.db${query}`;
  return reliable(
    await openStore(url, { keyPath: ssh.keyPath, knownHostsPath: '/dev/null', ...settings }),
  ).list('');
}

test.each(['ed25519', 'ecdsa', 'rsa'] as const)(
  'the server is asked for its %s key when that is the one we know',
  async (type) => {
    expect(await list({ hostKey: ssh.hostKeys[type] })).toEqual(FILES);
  },
);

test('an unknown host is refused, with the fingerprint that lets it in', async () => {
  const fingerprint = execFileSync('ssh-keygen', ['-lf', '-'], { input: ssh.hostKeys.ed25519 })
    .toString()
    .split(' ')[1];
  await expect(list({})).rejects.toEqual(
    errorWith('STORE_MISCONFIGURED', `not known; if ${fingerprint} is right`),
  );
  expect(await list({}, `?host-key=${fingerprint}`)).toEqual(FILES);
});

test('a host with another key than expected is refused', async () => {
  await expect(list({ hostKey: `SHA256:${'A'.repeat(43)}` })).rejects.toEqual(
    errorWith('STORE_MISCONFIGURED', 'not the one expected'),
  );
});

test('known_hosts counts, hashed as OpenSSH hashes it', async () => {
  const knownHostsPath = join(await scratchFolder(), 'known_hosts');
  await writeFile(knownHostsPath, `[127.0.0.1]:${ssh.port} ${ssh.hostKeys.rsa}\n`);
  execFileSync('ssh-keygen', ['-q', '-H', '-f', knownHostsPath], { stdio: 'ignore' });
  expect(await list({ knownHostsPath })).toEqual(FILES);
});

test("the password is a locked key's passphrase", async () => {
  const hostKey = ssh.hostKeys.ed25519;
  expect(await list({ ...ssh.lockedKey, hostKey })).toEqual(FILES);
  await expect(list({ keyPath: ssh.lockedKey.keyPath, hostKey })).rejects.toEqual(
    errorWith('STORE_MISCONFIGURED', 'passphrase'),
  );
});

test('with no key and no password, the SSH agent is asked', async () => {
  const settings = { keyPath: undefined, hostKey: ssh.hostKeys.ed25519 };
  await expect(list(settings)).rejects.toEqual(errorWith('STORE_DENIED', 'keyPath'));
  setEnvironment({ SSH_AUTH_SOCK: await ssh.startAgent() });
  execFileSync('ssh-add', ['-q', ssh.keyPath]);
  expect(await list(settings)).toEqual(FILES);
});

import { describe, test } from 'vitest';
import { startNginxWebdav } from '../../support/servers/nginx.mjs';
import { startRclone } from '../../support/servers/rclone.mjs';
import { useServer, withPassword } from './back-ends.js';
import { describeConnection } from './suites/connection.js';
import { describeLitestream } from './suites/litestream.js';
import { expectEachFound } from './suites/spellings.js';

// Litestream does not write to rclone, which can hang when it is listed during an upload.
describe('rclone', () => {
  describeConnection(
    'webdav on rclone',
    useServer(async () => withPassword('webdav', await startRclone('webdav'))),
  );
});

describe('nginx', () => {
  const nginx = useServer(startNginxWebdav);
  const server = () => withPassword('webdavs', nginx());
  describeConnection('webdavs on nginx', server);
  describeLitestream(server);

  test('a replica is found however its path is spelled', async () => {
    const { port, user, password } = nginx();
    const { settings, litestream, url } = server();
    const login = { 'webdav-username': user, 'webdav-password': password };
    const at = (base: string, path: string) => ({
      type: 'webdav',
      'webdav-url': `https://127.0.0.1:${port}${base}`,
      path,
      ...login,
    });
    await server().put('base/file', new Uint8Array(1));
    await expectEachFound({
      single: [at('', '/one/'), at('/', 'two//x'), at('/base/', '/three'), { url: `${url('four', port)}/` }],
      directories: [at('', '/dir1/')],
      env: litestream.env,
      settings,
    });
  });
});

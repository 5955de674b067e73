import { expect, test } from 'vitest';
import { errorWith, setEnvironment, useCleanEnvironment } from '../../store/helpers.js';
import { gcs, useServer } from './back-ends.js';
import { describeConnection } from './suites/connection.js';
import { describeLitestream } from './suites/litestream.js';
import { expectEachFound, readLabel } from './suites/spellings.js';

const server = useServer(gcs);
useCleanEnvironment();
describeConnection('gs on fake-gcs-server', server);
describeLitestream(server);

test('a replica is found however its path is spelled', async () => {
  const { env = {} } = server().litestream;
  setEnvironment(env);
  const at = (path: string) => ({ type: 'gs', bucket: 'backups', path });
  await expectEachFound({
    single: [at('/one'), at('one'), at('two//x/'), { url: 'gs://backups' }, { url: 'gs://backups//three/' }],
    directories: [at('/dir1/'), at('dir2/')],
    env,
  });
  await expect(readLabel('gs://backups/dir1/eu/a b@é.db')).rejects.toEqual(
    errorWith('REPLICA_EMPTY', 'add path=/dir1/eu/a%20b%40%C3%A9.db'),
  );
});

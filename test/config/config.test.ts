// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are the file's own variables
import { expect, test } from 'vitest';
import { type ConfigQuery, findReplica } from '../../src/config/index.js';
import { failure } from '../support/reader.js';

const find = (text: string, query: Partial<ConfigQuery> = {}) =>
  findReplica(text, 'l.yml', { env: {}, ...query });
const withReplica = (fields: string) => `dbs:\n  - path: /data/app.db\n    replica: { ${fields} }\n`;

test.for<[string, string, object]>([
  ['url: "s3://b/p?region=x", sync-interval: 1s, part-size: 5MB', 's3://b/p?region=x', {}],
  ['path: /backups/50% off', 'file:///backups/50%25%20off', {}],
  [
    'type: s3, bucket: b, path: "a b/#1", endpoint: "localhost:9000", force-path-style: yes, secret-access-key: 007',
    's3://b/a%20b/%231',
    { endpoint: 'localhost:9000', forcePathStyle: true, secretAccessKey: '007' },
  ],
  ['type: s3, bucket: b, path: app/', 's3://b/app/?path=app/', {}],
  ['type: s3, bucket: b', 's3://b/', {}],
  ['type: gs, bucket: b, path: app/', 'gs://b/app/', {}],
  ['type: gs, bucket: b, path: /a&b/', 'gs://b/a%26b/?path=/a%26b', {}],
  ['type: sftp, host: h, path: ../p', 'sftp://h/~/p?path=../p', {}],
  ['type: nats, bucket: b, path: ignored', 'nats://127.0.0.1:4222/b', {}],
  ['url: "file:///a b"', 'file:///a b?path=/a%2520b', {}],
  ['type: oss, bucket: b, path: p, region: cn-x', 'oss://b/p', { region: 'cn-x' }],
  ['type: gcs, bucket: b, path: p, endpoint: for-s3', 'gs://b/p', {}],
  [
    'type: abs, bucket: c, path: p, account-name: n, sas-token: t',
    'abs://c/p',
    { accountName: 'n', sasToken: 't' },
  ],
  [
    'type: sftp, host: "h:22", user: u, path: /p, key-path: /k',
    'sftp://h:22/p',
    { user: 'u', keyPath: '/k' },
  ],
  ['type: sftp, host: h, user: u, path: p', 'sftp://h/~/p', { user: 'u' }],
  [
    'type: webdav, webdav-url: "https://h/dav/", path: p, webdav-username: u, webdav-password: s',
    'webdavs://h/dav/p',
    { user: 'u', password: 's' },
  ],
  [
    'url: "nats://h:1", bucket: b, username: u, root-cas: [/ca]',
    'nats://h:1/b',
    { user: 'u', rootCas: ['/ca'] },
  ],
])('reads %s', ([fields, url, store]) => {
  const found = find(withReplica(fields));
  expect([found.url, found.store]).toEqual([url, store]);
});

test('takes top-level defaults, anchors and variables', () => {
  const text = `
access-key-id: $KEY
region: top
bucket: shared
x-common: &common { type: s3, region: merged, skip-verify: true }
dbs:
  - path: /other.db
    replica: { url: s3://other/x }
  - path: \${DATA}/app.db
    replica:
      <<: *common
      path: \${STAGE}/app
      secret-access-key: ~
      access-key-id: \${NO_SUCH_KEY}
`;
  expect(find(text, { database: '/data/./app.db', env: { KEY: 'k', DATA: '/data' } })).toEqual({
    url: 's3://shared/app?path=/app',
    store: { accessKeyId: 'k', region: 'merged', skipVerify: true },
    ageIdentities: [],
    isDirectory: false,
    unsetVariables: ['STAGE'],
  });
  expect(find(withReplica('url: "sftp://u@h/p", password: a$b'), { env: false }).store.password).toBe('a$b');
});

test('reads the older replicas list', () => {
  const text = `
dbs:
  - path: /café.db
    replicas:
      - { path: /local, age: { identities: [KEY] } }
      - { name: far, url: s3://b/p }
`;
  expect(find(text, { database: '/café.db'.normalize('NFD') })).toMatchObject({
    url: 'file:///local',
    ageIdentities: ['KEY'],
  });
  expect(find(text, { replica: 'far' }).url).toBe('s3://b/p');
  expect(() => find(text, { replica: 'near' })).toThrow('it has file, far');
});

test('finds directories, and the files that they replicate', () => {
  const text = `
dbs:
  - { dir: /t, pattern: "*.db", recursive: true, replica: { url: "s3://b/t?region=x" } }
  - { dir: /t, pattern: "[a-c]?.sqlite", replica: { path: /backups } }
`;
  const at = (database: string) => find(text, { database });
  expect(at('/t/*.db')).toMatchObject({ url: 's3://b/t?region=x', isDirectory: true });
  expect(at('/t/eu/a b.db')).toMatchObject({ url: 's3://b/t/eu/a%20b.db?region=x', isDirectory: false });
  expect(at('/t/a1.sqlite').url).toBe('file:///backups/a1.sqlite');
  expect(() => at('/t')).toThrow('say which database in l.yml to read; it has /t/*.db, /t/[a-c]?.sqlite');
  for (const path of ['/t/eu/a1.sqlite', '/t/z1.sqlite', '/t/../a.db', '/tt/a.db']) {
    expect(() => at(path)).toThrow('has no database');
  }
});

test.for([
  ['dbs:\n\t- path: /a', 'line 2: a tab is used to indent'],
  [
    'dbs:\n  - path: /a\n    replica:\n      url: s3://b\n      \u00a0endpoint: e',
    'line 5: this has a no-break',
  ],
  ['dbs:\n  - path:\u00a0/a', 'line 2: this has a no-break'],
  ['dbs: []\npassword: "hunter2" hunter2', 'line 2: '],
  [
    'dbs:\n  - path: /a\n    replica:\n      url: sftp://h/p\n      password: *hunter2',
    'line 5: this * names no anchor',
  ],
  ['dbs:\n  path: /a', 'line 2: dbs must be a list'],
  ['dbs:\n  - path: /a', 'line 2: this database has no replica'],
  ['dbs:\n  - replica: { path: /a }', 'line 2: a database needs either a path or a dir'],
  [withReplica('type: ftp'), "line 3: the replica's type must be one of"],
  [withReplica('type: s3'), 'line 3: a replica of type s3 needs a bucket'],
  [withReplica('path: "s3://u:hunter2@b"'), 'line 3: a URL belongs in url'],
  [withReplica('url: s3://b, skip-verify: maybe'), 'line 3: skip-verify must be true or false'],
  ['dbs:\n  - path: /a\n    replica:\n      url: ${WHERE}\n', 'needs a url or a path (not set: $WHERE)'],
  ['addr: :9090', 'lists no databases'],
  ['', 'l.yml is empty'],
])('gives the line and cause, and no secret, for broken file %#', async ([text = '', cause]) => {
  const { message } = await failure(() => find(text));
  expect(message).toContain(cause);
  expect(message).not.toContain('hunter2');
});

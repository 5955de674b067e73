import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { jetstreamManager } from '@nats-io/jetstream';
import { jwtAuthenticator, nkeyAuthenticator, nkeys } from '@nats-io/transport-node';
import { describe, expect, onTestFinished, test } from 'vitest';
import { mapConcurrently } from '../../../src/base/async.js';
import { openStore, type StoreSettings } from '../../../src/store/open-store.js';
import { expectRange, noise, only, reliable } from '../../store/conformance.js';
import { errorWith, scratchFolder } from '../../store/helpers.js';
import { startNats } from '../../support/servers/nats.mjs';
import { startTcpProxy } from '../../support/servers/tcp-proxy.mjs';
import { nats as startBackEnd, useServer } from './back-ends.js';
import { describeConnection } from './suites/connection.js';
import { describeLitestream } from './suites/litestream.js';
import { expectEachFound } from './suites/spellings.js';

describe('one server', () => {
  const server = useServer(startBackEnd);
  describeConnection('nats on nats-server', server);
  describeLitestream(server);

  test('a path beside the URL is ignored, as Litestream ignores it', async () => {
    const { replica, url } = server().litestream;
    await expectEachFound({
      single: [{ ...replica, url: url.replace(/live$/, 'spelled/'), path: 'ignored' }],
    });
  });
});

async function serverWith(options: Partial<Parameters<typeof startNats>[0]> = {}) {
  const nats = await startNats({ config: '', login: {}, ...options });
  onTestFinished(() => nats.stop());
  const bucket = await nats.createBucket('backups');
  await bucket.putBlob({ name: 'file' }, noise(300_000));
  const connect = async (settings?: StoreSettings, port = nats.port) =>
    reliable(await openStore(`nats://127.0.0.1:${port}/backups`, settings), 2);
  return { ...nats, bucket, connect };
}

const text = (bytes: Uint8Array) => Buffer.from(bytes).toString();

type KeyPair = ReturnType<typeof nkeys.createUser>;

/** A NATS JWT, as `nsc` would make it. */
function issue(issuer: KeyPair, subject: KeyPair, claims: object): string {
  const body = { iss: issuer.getPublicKey(), sub: subject.getPublicKey(), nats: { ...claims, version: 2 } };
  const signed = [{ typ: 'JWT', alg: 'ed25519-nkey' }, body]
    .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
    .join('.');
  return `${signed}.${Buffer.from(issuer.sign(Buffer.from(signed))).toString('base64url')}`;
}

test('a token', async () => {
  const { connect } = await serverWith({
    config: 'authorization { token: right }',
    login: { token: 'right' },
  });
  await only(await connect({ token: 'right' }));
  await expect((await connect()).list('')).rejects.toEqual(errorWith('STORE_DENIED'));
});

test('an nkey', async () => {
  const pair = nkeys.createUser();
  const [nkey, seed] = [pair.getPublicKey(), text(pair.getSeed())];
  const login = { authenticator: nkeyAuthenticator(pair.getSeed()) };
  const { connect } = await serverWith({ config: `authorization { users: [{ nkey: ${nkey} }] }`, login });
  await only(await connect({ nkey, seed }));
  await expect(connect({ nkey })).rejects.toEqual(errorWith('STORE_MISCONFIGURED', 'seed'));
  const error = await connect({ nkey, seed: seed.slice(0, -3) }).catch((failure: unknown) => failure);
  expect(error).toEqual(errorWith('STORE_MISCONFIGURED', 'seed'));
  expect(inspect(error)).not.toContain(seed.slice(5, 20));
});

test('a JWT, with its seed or in a credentials file', async () => {
  const [operator, system, account, user] = [
    nkeys.createOperator(),
    nkeys.createAccount(),
    nkeys.createAccount(),
    nkeys.createUser(),
  ];
  const unlimited = { subs: -1, data: -1, payload: -1 };
  const limits = { ...unlimited, conn: -1, mem_storage: -1, disk_storage: -1, streams: -1, consumer: -1 };
  const config = `operator: ${issue(operator, operator, { type: 'operator' })}
    system_account: ${system.getPublicKey()}
    resolver: MEMORY
    resolver_preload {
      ${system.getPublicKey()}: ${issue(operator, system, { type: 'account' })}
      ${account.getPublicKey()}: ${issue(operator, account, { type: 'account', limits })}
    }`;
  const [jwt, seed] = [issue(account, user, { type: 'user', ...unlimited }), text(user.getSeed())];
  const { connect } = await serverWith({
    config,
    login: { authenticator: jwtAuthenticator(jwt, user.getSeed()) },
  });
  await only(await connect({ jwt, seed }));
  const creds = join(await scratchFolder(), 'user.creds');
  const block = (name: string, body: string) => `-----BEGIN ${name}-----\n${body}\n------END ${name}------\n`;
  await writeFile(creds, `${block('NATS USER JWT', jwt)}\n${block('USER NKEY SEED', seed)}`);
  await only(await connect({ creds }));
});

test('TLS in both directions', async () => {
  const { connect, cert, key } = await serverWith({ tls: true });
  await only(await connect({ rootCas: [cert], clientCert: cert, clientKey: key }));
  await expect((await connect({ tls: true })).list('')).rejects.toEqual(
    errorWith('STORE_MISCONFIGURED', 'rootCas'),
  );
});

test('tls refuses a server without it', async () => {
  const { connect } = await serverWith();
  await expect((await connect({ tls: true })).list('')).rejects.toEqual(
    errorWith('STORE_MISCONFIGURED', 'TLS'),
  );
});

test('the permissions in the manual are enough, and fewer are named', async () => {
  const api = [
    'STREAM.INFO.*',
    'STREAM.MSG.GET.*',
    'DIRECT.GET.*',
    'DIRECT.GET.*.>',
    'CONSUMER.CREATE.*',
    'CONSUMER.CREATE.*.>',
    'CONSUMER.MSG.NEXT.*.>',
    'CONSUMER.DELETE.*.>',
  ];
  const allowed = api.map((subject) => `$JS.API.${subject.replace('*', 'OBJ_backups')}`);
  const user = (name: string, publish: string[]) => ({
    user: name,
    password: 'p',
    permissions: { publish, subscribe: ['_INBOX.>'] },
  });
  const users = [user('writer', ['>']), user('reader', allowed), user('other', ['chat'])];
  const { connect } = await serverWith({
    config: `authorization ${JSON.stringify({ users }, null, 1)}`,
    login: { user: 'writer', pass: 'p' },
  });
  const store = await connect({ user: 'reader', password: 'p' });
  await expectRange(store, await only(store), noise(300_000), 131_000, 200);
  await expect((await connect({ user: 'other', password: 'p' })).list('')).rejects.toEqual(
    errorWith('STORE_DENIED', 'OBJ_backups'),
  );
});

test('chunks may be of any size', async () => {
  const { connect, bucket } = await serverWith();
  await bucket.putBlob({ name: 'small', options: { max_chunk_size: 7 } }, noise(40_000));
  const store = await connect();
  await expectRange(store, await only(store, 'small'), noise(40_000), 39_000, 1000);
});

test('a poll costs what changed, not what was ever deleted', async () => {
  const { connect, bucket, port } = await serverWith();
  await mapConcurrently([...Array(500).keys()], 8, async (n) => {
    await bucket.putBlob({ name: `old/${n}` }, noise(1));
    await bucket.delete(`old/${n}`);
  });
  const proxy = await startTcpProxy(port);
  onTestFinished(() => proxy.stop());
  const store = await connect({}, proxy.port);
  await only(store);
  await bucket.putBlob({ name: 'new' }, noise(1));
  proxy.received = 0;
  expect(await store.list('')).toHaveLength(2);
  expect(proxy.received).toBeLessThan(5000);
});

test('a bucket that is purged, or made anew, lists as it now is', async () => {
  const { connect, bucket, connection, createBucket } = await serverWith();
  const store = await connect();
  const old = await only(store);
  await (await jetstreamManager(connection)).streams.purge('OBJ_backups');
  await bucket.putBlob({ name: 'second' }, noise(1));
  expect(await only(store)).toMatchObject({ key: 'second' });
  await bucket.destroy();
  await (await createBucket('backups')).putBlob({ name: 'file' }, noise(3_000_000));
  expect(await only(store)).toMatchObject({ key: 'file', size: 3_000_000 });
  await expect(store.read(old, { offset: 0, length: 1 })).rejects.toEqual(errorWith('FILE_CHANGED'));
});

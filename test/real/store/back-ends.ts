// Each store on a real server, behind one shape.
import { DeleteObjectCommand, PutObjectCommand } from '@aws-sdk/client-s3';
import { afterAll, beforeAll } from 'vitest';
import type { StoreSettings } from '../../../src/store/settings.js';
import { folderWriter, type Writer } from '../../store/conformance.js';
import type { startAzure } from '../../support/servers/azure.mjs';
import { startGcs } from '../../support/servers/gcs.mjs';
import { startNats } from '../../support/servers/nats.mjs';
import type { startS3 } from '../../support/servers/s3.mjs';
import type { startOpenSsh } from '../../support/servers/sftp.mjs';

export interface BackEnd extends Writer {
  readonly port: number;
  /** The replica at `path`, reached through `port`. */
  url(path: string, port: number): string;
  readonly settings: StoreSettings;
  /** None if the server checks no credentials. */
  readonly wrongSettings?: StoreSettings;
  /** None if the store has no buckets. */
  readonly noSuchBucket?: string;
  /** Where Litestream is to write: the URL that litetap reads, and Litestream's own `replica:` section. */
  readonly litestream: { url: string; replica: object; env?: Record<string, string> };
  stop(): Promise<void>;
}

export const WRONG_SECRET = 'd3Jvbmctc2VjcmV0';
const BUCKET = 'backups';
const escaped = (path: string) => path.split('/').map(encodeURIComponent).join('/');

/** The server must have the bucket. */
export function s3(scheme: string, server: Awaited<ReturnType<typeof startS3>>): BackEnd {
  const { client, endpoint, accessKeyId, secretAccessKey, env, stop } = server;
  const port = Number(new URL(endpoint).port);
  const url = (path: string, via: number) =>
    `${scheme}://${BUCKET}/${escaped(path)}?endpoint=127.0.0.1:${via}`;
  return {
    port,
    url,
    settings: { accessKeyId, secretAccessKey },
    wrongSettings: { secretAccessKey: WRONG_SECRET },
    noSuchBucket: url('app.db', port).replace(BUCKET, 'nowhere'),
    // Litestream signs oss:// in Alibaba's own way, which Ceph does not know. The layout is that of s3://.
    litestream: { url: url('live.db', port), replica: { url: server.url(BUCKET, 'live.db') }, env },
    put: (Key, Body) => client.send(new PutObjectCommand({ Bucket: BUCKET, Key, Body })),
    remove: (Key) => client.send(new DeleteObjectCommand({ Bucket: BUCKET, Key })),
    stop,
  };
}

export async function gcs(): Promise<BackEnd> {
  const server = await startGcs(BUCKET);
  const url = (path: string, via: number) => `gs://${BUCKET}/${escaped(path)}?endpoint=127.0.0.1:${via}`;
  return {
    ...server,
    url,
    settings: {},
    noSuchBucket: url('app.db', server.port).replace(BUCKET, 'nowhere'),
    litestream: {
      url: url('live.db', server.port),
      replica: { url: `gs://${BUCKET}/live.db` },
      env: { STORAGE_EMULATOR_HOST: server.endpoint },
    },
  };
}

export function azure(server: Awaited<ReturnType<typeof startAzure>>): BackEnd {
  const { port, endpoint, accountName, accountKey, container, stop } = server;
  const url = (path: string, via: number) =>
    `abs://${accountName}@${BUCKET}/${escaped(path)}?endpoint=127.0.0.1:${via}/${accountName}`;
  return {
    port,
    url,
    settings: { accountKey },
    wrongSettings: { accountKey: WRONG_SECRET },
    noSuchBucket: url('app.db', port).replace(BUCKET, 'nowhere'),
    litestream: {
      url: url('live.db', port),
      replica: { url: `abs://${accountName}@${BUCKET}/live.db`, endpoint, 'account-key': accountKey },
    },
    put: (key, bytes) => container.uploadBlockBlob(key, bytes, bytes.length),
    remove: (key) => container.deleteBlob(key),
    stop,
  };
}

export function openSsh(server: Awaited<ReturnType<typeof startOpenSsh>>): BackEnd {
  const { port, root, user, keyPath, strangerKeyPath, hostKeys, stop } = server;
  const url = (path: string, via: number) => `sftp://${user}@127.0.0.1:${via}${root}/${escaped(path)}`;
  const live = url('live.db', port);
  return {
    ...folderWriter(root),
    port,
    url,
    settings: { keyPath, hostKey: hostKeys.ecdsa },
    wrongSettings: { keyPath: strangerKeyPath },
    litestream: { url: live, replica: { url: live, 'key-path': keyPath, 'host-key': hostKeys.ecdsa } },
    stop,
  };
}

interface PasswordServer {
  port: number;
  root: string;
  user: string;
  password: string;
  hostKey?: string;
  cert?: string;
  /** Makes the server see what was written past it. */
  forget?(): Promise<void>;
  stop(): Promise<void>;
}

export function withPassword(
  scheme: string,
  { port, root, user, password, hostKey, cert, forget, stop }: PasswordServer,
): BackEnd {
  const url = (path: string, via: number) =>
    `${scheme}://${user}:${encodeURIComponent(password)}@127.0.0.1:${via}/${escaped(path)}`;
  const live = url('live.db', port);
  const folder = folderWriter(root);
  return {
    put: (key, bytes) => folder.put(key, bytes).then(forget),
    remove: (key) => folder.remove(key).then(forget),
    port,
    url,
    settings: { hostKey, rootCas: cert ? [cert] : undefined },
    wrongSettings: { password: WRONG_SECRET },
    litestream: { url: live, replica: { url: live }, env: cert ? { SSL_CERT_FILE: cert } : {} },
    stop,
  };
}

export async function nats(): Promise<BackEnd> {
  const [user, pass] = ['reader', 'litetap-test-password'];
  const config = `authorization { user: ${user}, password: "${pass}", timeout: 30 }`;
  const { port, createBucket, stop } = await startNats({ config, login: { user, pass } });
  const bucket = await createBucket(BUCKET);
  await createBucket('live');
  await createBucket('spelled');
  const server = (via: number) => `nats://${user}:${pass}@127.0.0.1:${via}`;
  const live = `${server(port)}/live`;
  return {
    port,
    url: (path, via) => `${server(via)}/${BUCKET}/${escaped(path)}`,
    settings: {},
    wrongSettings: { password: WRONG_SECRET },
    noSuchBucket: `${server(port)}/nowhere`,
    litestream: { url: live, replica: { url: live, username: user, password: pass } },
    put: (name, bytes) => bucket.putBlob({ name }, bytes),
    remove: (name) => bucket.delete(name),
    stop,
  };
}

/** Starts a server once, for all the tests of a file or a `describe`. */
export function useServer<Server extends { stop(): Promise<void> }>(
  start: () => Promise<Server>,
): () => Server {
  let server: Server;
  beforeAll(async () => {
    server = await start();
  });
  afterAll(() => server?.stop());
  return () => server;
}

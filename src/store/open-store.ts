import { LitetapError } from '../base/errors.js';
import { environment } from '../base/log.js';
import { fieldOf } from './failures.js';
import type { StoreSettings } from './settings.js';
import type { Store } from './store.js';
import { cleanPath, invalidUrl, schemeOf } from './store-url.js';

export type { S3Credentials, StoreSettings } from './settings.js';

interface BackEnd {
  /** The optional packages that it imports. */
  readonly packages?: string;
  load(): Promise<(url: string, settings: StoreSettings) => Store | Promise<Store>>;
}

const s3: BackEnd = { load: async () => (await import('./backends/s3/node-store.js')).createS3Store };
const webdav: BackEnd = {
  packages: 'webdav',
  load: async () => (await import('./backends/webdav-store.js')).createWebdavStore,
};

// Each is imported on first use, so that nobody pays for another store's client.
const BACK_ENDS = new Map<string, BackEnd>(
  Object.entries({
    s3,
    file: { load: async () => (await import('./backends/file-store.js')).createFileStore },
    gs: {
      packages: '@google-cloud/storage',
      load: async () => (await import('./backends/gcs-store.js')).createGcsStore,
    },
    abs: {
      packages: '@azure/storage-blob @azure/identity',
      load: async () => (await import('./backends/azure-store.js')).createAzureStore,
    },
    sftp: {
      packages: 'ssh2',
      load: async () => (await import('./backends/sftp/sftp-store.js')).createSftpStore,
    },
    webdav,
    webdavs: webdav,
    nats: {
      packages: '@nats-io/transport-node @nats-io/jetstream',
      load: async () => (await import('./backends/nats/nats-store.js')).createNatsStore,
    },
    oss: s3,
  }),
);

/**
 * The store at a replica URL or a folder's path. Without either, the one that `LITESTREAM_REPLICA_URL` or
 * the `LITESTREAM_S3_*` variables name. Nothing is requested from it yet.
 */
export async function openStore(url?: string, settings: StoreSettings = {}): Promise<Store> {
  if (url !== undefined && typeof url !== 'string') throw invalidUrl('must be a string');
  const location = (url ?? urlFromEnvironment()).trim();
  if (location === '') throw invalidUrl('is empty');
  const scheme = schemeOf(location) ?? 'file';
  const [, slipped = ''] = /^(\w+):(?!\/\/)/.exec(location) ?? [];
  if (BACK_ENDS.has(slipped)) throw invalidUrl(`needs two slashes after ${slipped}:`);
  const backEnd = BACK_ENDS.get(scheme);
  if (!backEnd) {
    throw invalidUrl(
      `starts with ${scheme.slice(0, 20)}://, which is none of ${[...BACK_ENDS.keys()].join(', ')}`,
    );
  }
  try {
    return await (await backEnd.load())(location, settings);
  } catch (cause) {
    if (!backEnd.packages || fieldOf(cause, 'code') !== 'ERR_MODULE_NOT_FOUND') throw cause;
    const message = `${scheme}:// replicas need a client that is not installed; run: npm install ${backEnd.packages}`;
    throw new LitetapError('MISSING_DEPENDENCY', message, { cause });
  }
}

function urlFromEnvironment(): string {
  const url = environment('LITESTREAM_REPLICA_URL');
  if (url) return url;
  const bucket = environment('LITESTREAM_S3_BUCKET');
  if (!bucket) {
    throw new LitetapError(
      'INVALID_URL',
      'no replica was named: give its URL, or set LITESTREAM_REPLICA_URL',
    );
  }
  const query = new URLSearchParams();
  for (const name of ['region', 'endpoint', 'force-path-style', 'skip-verify']) {
    const value = environment(`LITESTREAM_S3_${name.toUpperCase().replaceAll('-', '_')}`);
    if (value) query.set(name, value);
  }
  const path = environment('LITESTREAM_S3_PATH') ?? '';
  if (path !== cleanPath(path)) query.set('path', path);
  // An ARN's path is taken as it stands.
  return `s3://${bucket}/${bucket.startsWith('arn:') ? path : encodeURIComponent(path)}?${query}`;
}

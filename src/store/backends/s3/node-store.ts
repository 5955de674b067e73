import { createHash, createHmac } from 'node:crypto';
import { environment } from '../../../base/log.js';
import { createNodeTransport } from '../../http/node-transport.js';
import { readSettingFile } from '../../local-files.js';
import type { StoreSettings } from '../../settings.js';
import type { Store } from '../../store.js';
import { parseStoreUrl } from '../../store-url.js';
import { customerKeyHeaders } from './customer-key.js';
import { type KeySource, keysFromSettings } from './keys.js';
import { S3Store } from './s3-store.js';
import type { Hashes } from './signer.js';
import { s3Target } from './target.js';

export const nodeHashes: Hashes = {
  sha256: (text) => createHash('sha256').update(text).digest(),
  hmac: (key, text) => createHmac('sha256', key).update(text).digest(),
};

/** An `s3://` replica, or an `oss://` one through its S3-compatible endpoint. */
export async function createS3Store(location: string, settings: StoreSettings): Promise<Store> {
  const url = parseStoreUrl(location);
  const { keys, profileEndpoint } = await findKeys(url.scheme, settings);
  const target = s3Target(url, settings, profileEndpoint);

  const { sseCustomerKeyPath } = settings;
  const sseCustomerKey =
    settings.sseCustomerKey ||
    (sseCustomerKeyPath && (await readSettingFile('SSE-C key', sseCustomerKeyPath)));
  const readHeaders = customerKeyHeaders(url, { ...settings, sseCustomerKey }, target, (key) =>
    createHash('md5').update(key, 'base64').digest('base64'),
  );

  const bundle = environment('AWS_CA_BUNDLE');
  const transport = await createNodeTransport(target.endpoint?.protocol !== 'http:', {
    ...settings,
    skipVerify: target.skipVerify,
    rootCas: settings.rootCas ?? (bundle ? [bundle] : undefined),
  });
  return new S3Store(target, { transport, hashes: nodeHashes, keys, readHeaders });
}

async function findKeys(
  scheme: string,
  settings: StoreSettings,
): Promise<{ keys: KeySource; profileEndpoint?: string }> {
  const keys = keysFromSettings(settings) ?? keysFromEnvironment(scheme);
  if (keys) return { keys };
  if (scheme === 'oss') return { keys: async () => undefined };
  // Only now is the AWS SDK worth the time that it takes to load.
  return (await import('./aws-chain.js')).awsChain();
}

function keysFromEnvironment(scheme: string): KeySource | undefined {
  const [accessKeyId, secretAccessKey, sessionToken] =
    scheme === 'oss'
      ? ['OSS_ACCESS_KEY_ID', 'OSS_ACCESS_KEY_SECRET', 'OSS_SESSION_TOKEN'].map(environment)
      : [
          environment('AWS_ACCESS_KEY_ID') ?? environment('LITESTREAM_ACCESS_KEY_ID'),
          environment('AWS_SECRET_ACCESS_KEY') ?? environment('LITESTREAM_SECRET_ACCESS_KEY'),
          environment('AWS_SESSION_TOKEN'),
        ];
  return accessKeyId && secretAccessKey
    ? keysFromSettings({ accessKeyId, secretAccessKey, sessionToken })
    : undefined;
}

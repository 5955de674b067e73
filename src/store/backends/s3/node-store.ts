import { createHash, createHmac } from 'node:crypto';
import { environment } from '../../../base/log.js';
import { createNodeTransport } from '../../http/node-transport.js';
import { preferringTls } from '../../http/prefer-tls.js';
import { readSettingFile } from '../../local-files.js';
import type { StoreSettings } from '../../settings.js';
import type { Store } from '../../store.js';
import { parseStoreUrl } from '../../store-url.js';
import type { AwsChain } from './credentials/aws-chain.js';
import { type KeySource, keysFromSettings } from './credentials/keys.js';
import { type Profile, readProfile } from './credentials/profile.js';
import { customerKeyHeaders } from './customer-key.js';
import { S3Http } from './s3-http.js';
import { s3Store } from './s3-store.js';
import type { Hashes } from './signer.js';
import { bucketAddress, s3Target } from './target.js';

export const nodeHashes: Hashes = {
  sha256: (text) => createHash('sha256').update(text).digest(),
  hmac: (key, text) => createHmac('sha256', key).update(text).digest(),
};

/** An `s3://` replica, or an `oss://` one through its S3-compatible endpoint. */
export async function createS3Store(location: string, settings: StoreSettings): Promise<Store> {
  const url = parseStoreUrl(location);
  const { sseCustomerKeyPath } = settings;
  const sseCustomerKey =
    settings.sseCustomerKey ||
    (sseCustomerKeyPath && (await readSettingFile('SSE-C key', sseCustomerKeyPath)));
  const customerKey = (endpoint?: URL) => customerKeyHeaders(url, { ...settings, sseCustomerKey }, endpoint);
  if (settings.client)
    return s3Store(url, (await import('./sdk-client.js')).callsThrough(settings.client, url, customerKey()));

  const profile = url.scheme === 's3' ? await readProfile() : undefined;
  const { profileEndpoint, ...credentials } = await findKeys(url.scheme, settings, profile);
  // The profile's endpoint goes with its keys, and the SDK also finds one in a `services` section.
  const shared = new Map(profile?.settings).set('endpoint_url', profileEndpoint ?? '');
  const target = s3Target(url, settings, shared);
  const readHeaders = customerKey(target.endpoint);

  const bundle = environment('AWS_CA_BUNDLE') ?? shared.get('ca_bundle');
  const direct = await createNodeTransport(bucketAddress(target, target.region).origin, {
    ...settings,
    skipVerify: target.skipVerify,
    rootCas: settings.rootCas ?? (bundle ? [bundle] : undefined),
  });
  // In Litestream's configuration, an endpoint with no scheme is https even on a local host.
  const isSchemeOpen =
    target.endpoint?.protocol === 'http:' && settings.endpoint && !settings.endpoint.includes('://');
  const transport = isSchemeOpen ? preferringTls(direct) : direct;
  return s3Store(url, new S3Http(target, { transport, hashes: nodeHashes, ...credentials, readHeaders }));
}

async function findKeys(
  scheme: string,
  settings: StoreSettings,
  profile: Profile | undefined,
): Promise<Partial<AwsChain> & { keys: KeySource }> {
  const keys = keysFromSettings(settings) ?? keysFromEnvironment(scheme);
  if (keys) return { keys };
  if (!profile) return { keys: async () => undefined };
  // Only now is the AWS SDK worth the time that it takes to load.
  return (await import('./credentials/aws-chain.js')).awsChain(profile);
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

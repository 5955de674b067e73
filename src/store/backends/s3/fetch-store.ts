import { LitetapError } from '../../../base/errors.js';
import { createFetchTransport } from '../../http/fetch-transport.js';
import type { StoreSettings } from '../../settings.js';
import type { Store } from '../../store.js';
import { invalidUrl, parseStoreUrl } from '../../store-url.js';
import { keysFromSettings } from './credentials/keys.js';
import { customerKeyHeaders } from './customer-key.js';
import { S3Http } from './s3-http.js';
import { s3Store } from './s3-store.js';
import type { Hashes } from './signer.js';
import { s3Target } from './target.js';

const encoder = new TextEncoder();

const webHashes: Hashes = {
  sha256: async (text) => new Uint8Array(await crypto.subtle.digest('SHA-256', encoder.encode(text))),
  async hmac(key, text) {
    const imported = await crypto.subtle.importKey('raw', key, { name: 'HMAC', hash: 'SHA-256' }, false, [
      'sign',
    ]);
    return new Uint8Array(await crypto.subtle.sign('HMAC', imported, encoder.encode(text)));
  },
};

/** An `s3://` or `oss://` replica over `fetch`, for browsers. Without credentials, requests go unsigned. */
export function createFetchS3Store(url: string, settings: StoreSettings = {}): Store {
  const parsed = parseStoreUrl(url.trim());
  if (parsed.scheme !== 's3' && parsed.scheme !== 'oss') {
    throw invalidUrl(
      'must start with s3:// or oss:// in a browser; for anything else, pass a Store of your own',
    );
  }
  if (settings.client || settings.sseCustomerKeyPath) {
    const name = settings.client ? 'client' : 'sseCustomerKeyPath';
    throw new LitetapError('UNSUPPORTED', `store.${name} is not available in a browser`);
  }
  const target = s3Target(parsed, settings);
  const keys = keysFromSettings(settings);
  if (keys && !settings.anonymous && !globalThis.crypto?.subtle) {
    throw new LitetapError(
      'UNSUPPORTED',
      'signing needs WebCrypto, which only https and localhost pages have',
    );
  }
  const calls = new S3Http(target, {
    transport: createFetchTransport(),
    hashes: webHashes,
    keys: keys ?? (async () => undefined),
    readHeaders: customerKeyHeaders(parsed, settings, target.endpoint),
  });
  return s3Store(parsed, calls);
}

import { LitetapError } from '../../../base/errors.js';
import { isLocal } from '../../http/endpoint.js';
import type { StoreSettings } from '../../settings.js';
import { base64QueryValue, type StoreUrl } from '../../store-url.js';
import type { S3Target } from './target.js';

/** The headers that read objects encrypted with the customer's own key (SSE-C); none without a key. */
export function customerKeyHeaders(
  url: StoreUrl,
  settings: StoreSettings,
  { endpoint }: S3Target,
  md5?: (base64: string) => string,
): Record<string, string> {
  const fromQuery = (name: string) => base64QueryValue(url, name);
  const key = settings.sseCustomerKey?.trim() || fromQuery('sseCustomerKey');
  if (!key) return {};
  const algorithm = settings.sseCustomerAlgorithm || fromQuery('sseCustomerAlgorithm') || 'AES256';
  if (algorithm !== 'AES256') throw misconfigured('sseCustomerAlgorithm must be AES256');
  if (!/^[A-Za-z0-9+/]{43}=$/.test(key)) throw misconfigured('sseCustomerKey must be 32 bytes in base64');
  if (endpoint?.protocol === 'http:' && !isLocal(endpoint.hostname)) {
    throw misconfigured('sseCustomerKey needs an https endpoint, as the key is sent with each request');
  }
  const digest = settings.sseCustomerKeyMD5 || fromQuery('sseCustomerKeyMD5') || md5?.(key) || '';
  if (!/^[A-Za-z0-9+/]{22}==$/.test(digest))
    throw misconfigured("sseCustomerKeyMD5 must be the key's MD5 in base64");
  return {
    'x-amz-server-side-encryption-customer-algorithm': algorithm,
    'x-amz-server-side-encryption-customer-key': key,
    'x-amz-server-side-encryption-customer-key-md5': digest,
  };
}

function misconfigured(message: string): LitetapError {
  return new LitetapError('STORE_MISCONFIGURED', message);
}

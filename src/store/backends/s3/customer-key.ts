import { misconfigured } from '../../failures.js';
import { isLocal } from '../../http/endpoint.js';
import type { StoreSettings } from '../../settings.js';
import { base64QueryValue, type StoreUrl } from '../../store-url.js';

const MD5_SHIFTS = [7, 12, 17, 22, 5, 9, 14, 20, 4, 11, 16, 23, 6, 10, 15, 21];

/** The headers that read objects encrypted with the customer's own key (SSE-C); none without a key. */
export function customerKeyHeaders(
  url: StoreUrl,
  settings: StoreSettings,
  endpoint?: URL,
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
  const digest = settings.sseCustomerKeyMD5 || fromQuery('sseCustomerKeyMD5') || md5(key);
  if (!/^[A-Za-z0-9+/]{22}==$/.test(digest))
    throw misconfigured("sseCustomerKeyMD5 must be the key's MD5 in base64");
  return {
    'x-amz-server-side-encryption-customer-algorithm': algorithm,
    'x-amz-server-side-encryption-customer-key': key,
    'x-amz-server-side-encryption-customer-key-md5': digest,
  };
}

/**
 * The MD5 of a 32-byte key, both in base64. WebCrypto has no MD5, and a library's would have to be compiled
 * before the store could open. Such a key fits in one block.
 */
function md5(key: string): string {
  const block = new DataView(new ArrayBuffer(64));
  for (const [index, byte] of [...`${atob(key)}\x80`].entries()) block.setUint8(index, byte.charCodeAt(0));
  block.setUint32(56, 256, true);
  const start = [0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476] as const;
  let [a, b, c, d]: [number, number, number, number] = [...start];
  for (let step = 0; step < 64; step++) {
    const round = step >> 4;
    const mixed = [(b & c) | (~b & d), (d & b) | (~d & c), b ^ c ^ d, c ^ (b | ~d)][round] ?? 0;
    const word = ([step, 5 * step + 1, 3 * step + 5, 7 * step][round] ?? 0) % 16;
    const shift = MD5_SHIFTS[4 * round + (step % 4)] ?? 0;
    const sum =
      a + mixed + Math.floor(Math.abs(Math.sin(step + 1)) * 2 ** 32) + block.getUint32(4 * word, true);
    [a, d, c, b] = [d, c, b, (b + ((sum << shift) | (sum >>> (32 - shift)))) | 0];
  }
  for (const [index, value] of [a, b, c, d].entries())
    block.setUint32(4 * index, value + (start[index] ?? 0), true);
  return btoa(String.fromCharCode(...new Uint8Array(block.buffer, 0, 16)));
}

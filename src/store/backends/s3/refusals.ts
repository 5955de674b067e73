import { LitetapError } from '../../../base/errors.js';
import { httpFailure, misconfigured, noBucket } from '../../failures.js';
import { type HttpReply, readText } from '../../http/transport.js';
import { isRegion } from './target.js';
import { textOf } from './xml.js';

/** What an error reply says, less its free text, which may quote credentials. */
export interface S3Refusal {
  readonly status: number;
  readonly name?: string;
  /** The bucket's region, if the server named it. */
  readonly region?: string;
  readonly serverTime?: number;
  /** Set if it was KMS that refused. */
  readonly kms?: { readonly key?: string };
}

const MAX_ERROR_SIZE = 1 << 16;
const TRANSIENT =
  /^(RequestTimeout|RequestCanceled|SlowDown|InternalError|OperationAborted|(KMS\.)?Throttl.*)$/;
const WRONG_REGION =
  /^(PermanentRedirect|AuthorizationHeaderMalformed|InvalidRegion.*|IllegalLocationConstraint.*)$/;
const STALE_KEYS = /^(ExpiredToken|InvalidToken|TokenRefreshRequired|SecurityTokenExpired)$/;

const KMS_KEY = /arn:[a-z-]{1,20}:kms:[\w-]{1,63}:\d{12}:(?:key|alias)\/[\w/-]{1,256}/;

const HINTS = new Map([
  ['InvalidAccessKeyId', 'the server does not know the access key; check it and the endpoint'],
  ['SignatureDoesNotMatch', 'check the secret key and the region'],
  ['RequestTimeTooSkewed', "check this machine's clock"],
  ['InvalidObjectState', 'the object is archived and must be restored first'],
]);

export async function readRefusal(reply: HttpReply): Promise<S3Refusal> {
  const xml = await readText(reply, { limit: MAX_ERROR_SIZE }).catch(() => '');
  const refusal = refusalOf(reply.status, {
    name: textOf(xml, 'Code'),
    message: textOf(xml, 'Message'),
    region: reply.header('x-amz-bucket-region') ?? textOf(xml, 'Region'),
  });
  return { ...refusal, serverTime: Date.parse(reply.header('date') ?? '') };
}

export function refusalOf(
  status: number,
  { name = '', message = '', region = '' }: { name?: string; message?: string; region?: string },
): S3Refusal {
  const isKms = name.startsWith('KMS.') || /\bkms\b|customer master key/i.test(message);
  return {
    status,
    name: name.match(/^[\w.]{1,64}$/)?.[0],
    region: isRegion(region) ? region : undefined,
    kms: isKms ? { key: KMS_KEY.exec(message)?.[0] } : undefined,
  };
}

export function isWrongRegion({ status, name = '', region }: S3Refusal, tried: string): boolean {
  return region ? region !== tried && [301, 307, 400].includes(status) : WRONG_REGION.test(name);
}

export function hasStaleKeys({ name = '' }: S3Refusal): boolean {
  return STALE_KEYS.test(name);
}

export interface RefusedRequest {
  readonly url: string;
  readonly bucket: string;
  readonly origin: string;
  readonly region: string;
  readonly signed: boolean;
  readonly whyNoKeys?: string;
  /** None for a listing. */
  readonly key?: string;
}

export function explainRefusal(
  refusal: S3Refusal,
  { url, bucket, origin, region, signed, whyNoKeys, key }: RefusedRequest,
): LitetapError {
  const { status, name = '' } = refusal;
  if (name === 'NoSuchBucket') return noBucket(bucket, origin);
  if (isWrongRegion(refusal, region)) {
    const advice = refusal.region
      ? `set the region to ${refusal.region}`
      : 'check the region and the access key';
    return misconfigured(`${url} refused a request for region ${region} (${name || status}); ${advice}`);
  }
  if (hasStaleKeys(refusal)) {
    return new LitetapError(
      'STORE_DENIED',
      `${url} refused the session token (${name}); renew the credentials`,
    );
  }
  if (refusal.kms && signed && key !== undefined && status < 500 && !/Throttl/.test(name)) {
    const which = refusal.kms.key ? `the KMS key ${refusal.kms.key}` : 'its KMS key';
    const advice = /AccessDenied/.test(name)
      ? `the credentials need kms:Decrypt on ${which}`
      : `check that ${which} exists and is enabled, and that the credentials allow kms:Decrypt`;
    return new LitetapError(
      'STORE_DENIED',
      `cannot decrypt ${key} in ${url} (HTTP ${status} ${name}); ${advice}`,
    );
  }
  if (refusal.kms && !signed && key !== undefined && status < 500) {
    const message = `${key} in ${url} is encrypted with a KMS key, so it needs credentials that allow kms:Decrypt`;
    return new LitetapError('STORE_DENIED', whyNoKeys ? `${message}, but ${whyNoKeys}` : message);
  }
  if (TRANSIENT.test(name))
    return new LitetapError('STORE_UNAVAILABLE', `${url} failed (HTTP ${status} ${name})`);
  if (key !== undefined && status === 400 && /^Invalid(Request|Argument)$/.test(name)) {
    const message = `cannot read ${key} in ${url} (HTTP 400 ${name}); if it is encrypted with your own key, check sseCustomerKey`;
    return misconfigured(message);
  }
  const credentialsHint = signed
    ? (HINTS.get(name) ??
      `check that the credentials allow ${key === undefined ? 's3:ListBucket' : 's3:GetObject, and kms:Decrypt if it has a KMS key'}`)
    : `the bucket is not public, and ${whyNoKeys ?? `no credentials were found (${keyVariables(url)})`}`;
  return httpFailure({ url, key, status, name, credentialsHint });
}

function keyVariables(url: string): string {
  // A browser has no environment.
  if (!globalThis.process) return 'store.credentials';
  return url.startsWith('oss:')
    ? 'OSS_ACCESS_KEY_ID and OSS_ACCESS_KEY_SECRET'
    : 'AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY';
}

import { LitetapError } from '../../../base/errors.js';
import { httpFailure, noBucket } from '../../failures.js';
import { type HttpReply, readText } from '../../http/transport.js';
import { isRegion, type S3Target } from './target.js';
import { textOf } from './xml.js';

/** What an error reply says, less its free text, which may quote credentials. */
export interface S3Refusal {
  readonly status: number;
  readonly name?: string;
  /** The bucket's region, if the server named it. */
  readonly region?: string;
  readonly serverTime: number;
}

const MAX_ERROR_SIZE = 1 << 16;
const TRANSIENT = /^(RequestTimeout|RequestCanceled|SlowDown|InternalError|OperationAborted|Throttl.*)$/;
const WRONG_REGION =
  /^(PermanentRedirect|AuthorizationHeaderMalformed|InvalidRegion.*|IllegalLocationConstraint.*)$/;
const STALE_KEYS = /^(ExpiredToken|InvalidToken|TokenRefreshRequired|SecurityTokenExpired)$/;

const HINTS = new Map([
  ['InvalidAccessKeyId', 'the server does not know the access key; check it and the endpoint'],
  ['SignatureDoesNotMatch', 'check the secret key and the region'],
  ['RequestTimeTooSkewed', "check this machine's clock"],
  ['InvalidObjectState', 'the object is archived and must be restored first'],
]);

export async function readRefusal(reply: HttpReply): Promise<S3Refusal> {
  const xml = await readText(reply, { limit: MAX_ERROR_SIZE }).catch(() => '');
  const region = reply.header('x-amz-bucket-region') ?? textOf(xml, 'Region');
  return {
    status: reply.status,
    name: textOf(xml, 'Code')?.match(/^[\w.]{1,64}$/)?.[0],
    region: region && isRegion(region) ? region : undefined,
    serverTime: Date.parse(reply.header('date') ?? ''),
  };
}

export function isWrongRegion({ status, name = '', region }: S3Refusal, tried: string): boolean {
  return region ? region !== tried && [301, 307, 400].includes(status) : WRONG_REGION.test(name);
}

export function hasStaleKeys({ name = '' }: S3Refusal): boolean {
  return STALE_KEYS.test(name);
}

export interface RefusedRequest {
  readonly target: S3Target;
  readonly origin: string;
  readonly region: string;
  readonly signed: boolean;
  /** None for a listing. */
  readonly key?: string;
}

export function explainRefusal(
  refusal: S3Refusal,
  { target, origin, region, signed, key }: RefusedRequest,
): LitetapError {
  const { status, name = '' } = refusal;
  const { url, bucket } = target;
  if (name === 'NoSuchBucket') return noBucket(bucket, origin);
  if (isWrongRegion(refusal, region)) {
    const advice = refusal.region
      ? `set the region to ${refusal.region}`
      : 'check the region and the access key';
    return new LitetapError(
      'STORE_MISCONFIGURED',
      `${url} refused a request for region ${region} (${name || status}); ${advice}`,
    );
  }
  if (hasStaleKeys(refusal)) {
    return new LitetapError(
      'STORE_DENIED',
      `${url} refused the session token (${name}); renew the credentials`,
    );
  }
  if (TRANSIENT.test(name))
    return new LitetapError('STORE_UNAVAILABLE', `${url} failed (HTTP ${status} ${name})`);
  if (key !== undefined && status === 400 && /^Invalid(Request|Argument)$/.test(name)) {
    const message = `cannot read ${key} in ${url} (HTTP 400 ${name}); if it is encrypted with your own key, check sseCustomerKey`;
    return new LitetapError('STORE_MISCONFIGURED', message);
  }
  const credentialsHint = signed
    ? (HINTS.get(name) ??
      `check that the credentials allow ${key === undefined ? 's3:ListBucket' : 's3:GetObject'}`)
    : `the bucket is not public, and no credentials were found (${keyVariables(url)})`;
  return httpFailure({ url, key, status, name, credentialsHint });
}

function keyVariables(url: string): string {
  // A browser has no environment.
  if (!globalThis.process) return 'store.credentials';
  return url.startsWith('oss:')
    ? 'OSS_ACCESS_KEY_ID and OSS_ACCESS_KEY_SECRET'
    : 'AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY';
}

import { S3Client } from '@aws-sdk/client-s3';
import { LitetapError, messageOf } from '../../../base/errors.js';
import { environment } from '../../../base/log.js';
import { fieldOf } from '../../failures.js';
import type { KeySource } from './keys.js';
import { DEFAULT_REGION } from './target.js';

const NO_VERSION_NOTICE = 'AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED';
const PASSING = /E(CONN|TIMEDOUT|AI_AGAIN|NOTFOUND|HOSTUNREACH|NETUNREACH|PIPE)|timed? ?out|socket hang up/i;

/** The AWS SDK's credential chain (profiles, SSO, web identity, ECS, EC2), and its profile's endpoint. */
export async function awsChain(): Promise<{ keys: KeySource; profileEndpoint?: string }> {
  const { config } = quietClient();
  const keys: KeySource = async () => {
    try {
      return await config.credentials({ forceRefresh: true });
    } catch (cause) {
      const reason = messageOf(cause);
      // The bucket may be public. If it is not, the refusal says that no credentials were found.
      if (reason.includes('from any providers')) return undefined;
      const passing = PASSING.test(reason) || fieldOf(cause, '$fault') === 'server';
      const message = `cannot get AWS credentials: ${reason}`;
      throw new LitetapError(passing ? 'STORE_UNAVAILABLE' : 'STORE_DENIED', message, { cause });
    }
  };
  return { keys, profileEndpoint: await config.serviceConfiguredEndpoint?.() };
}

// On Node 20 the first client that is made prints a notice, unless this variable is set at that moment.
function quietClient(): S3Client {
  const before = process.env[NO_VERSION_NOTICE];
  process.env[NO_VERSION_NOTICE] = 'true';
  try {
    return new S3Client({
      region: environment('AWS_REGION') ?? environment('AWS_DEFAULT_REGION') ?? DEFAULT_REGION,
    });
  } finally {
    if (before === undefined) delete process.env[NO_VERSION_NOTICE];
    else process.env[NO_VERSION_NOTICE] = before;
  }
}

import { S3Client, type S3ClientConfig } from '@aws-sdk/client-s3';
import { ignore } from '../../../../base/async.js';
import { LitetapError, messageOf } from '../../../../base/errors.js';
import { environment } from '../../../../base/log.js';
import { fieldOf } from '../../../failures.js';
import { DEFAULT_REGION } from '../target.js';
import type { KeySource } from './keys.js';
import type { Profile } from './profile.js';

const NO_VERSION_NOTICE = 'AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED';
const PASSING =
  /E(CONN|TIMEDOUT|AI_AGAIN|NOTFOUND|HOSTUNREACH|NETUNREACH|PIPE)|timed? ?out|socket hang up|Throttl|Rate exceeded/i;
/** How the SDK logs the failure of a source that it then passes over. */
const PASSED_OVER = /^@smithy\/property-provider -> (.*)/s;
/** What it says of sources that are simply not set up. */
const NOT_SET_UP =
  /^(Unable to find environment|AWS_PROFILE is set|Skipping SSO|Could not resolve credentials using profile|Profile .* (did not contain|could not be found)|Web identity configuration not|EC2 Instance Metadata Service access disabled)/;

export interface AwsChain {
  readonly keys: KeySource;
  readonly whyNoKeys: () => string | undefined;
  readonly profileEndpoint?: string;
}

/** The AWS SDK's credential chain (profiles, SSO, web identity, ECS, EC2), and its profile's endpoint. */
export async function awsChain(profile: Profile): Promise<AwsChain> {
  let failures: string[] = [];
  let problem: string | undefined;
  let hasWorked = false;
  // The chain ends in one error whatever went wrong. Only its log has the causes.
  const debug = (message: unknown) => {
    const failure = PASSED_OVER.exec(String(message))?.[1];
    if (failure && !NOT_SET_UP.test(failure)) failures.push(failure);
  };
  const { config } = quietClient({
    region:
      environment('AWS_REGION') ??
      environment('AWS_DEFAULT_REGION') ??
      (profile.settings?.get('region') || DEFAULT_REGION),
    logger: { debug, info: ignore, warn: ignore, error: ignore },
  });
  const keys: KeySource = async () => {
    failures = [];
    try {
      const found = await config.credentials({ forceRefresh: true });
      hasWorked = true;
      return found;
    } catch (cause) {
      const reason = messageOf(cause);
      if (!reason.includes('from any providers')) {
        const passing = PASSING.test(reason) || fieldOf(cause, '$fault') === 'server';
        const message = `cannot get AWS credentials: ${reason}`;
        throw new LitetapError(passing ? 'STORE_UNAVAILABLE' : 'STORE_DENIED', message, { cause });
      }
      problem = explain(profile, failures);
      // The bucket may be public. If it is not, the refusal says why there were no credentials.
      if (!hasWorked) return undefined;
      const why = problem ?? failures[0] ?? 'their source gave none';
      throw new LitetapError('STORE_UNAVAILABLE', `cannot renew the AWS credentials: ${why}`);
    }
  };
  return { keys, whyNoKeys: () => problem, profileEndpoint: await config.serviceConfiguredEndpoint?.() };
}

/** What went wrong with the source that was meant to give keys. It throws if that may pass. */
function explain({ name, settings, files }: Profile, failures: readonly string[]): string | undefined {
  const [first = ''] = failures;
  if (settings?.has('credential_process')) {
    // The first line of a command's failure is the command, whose arguments may be secret.
    const said = first
      .replace(/^Command failed:.*/, '')
      .trim()
      .split('\n')
      .at(-1)
      ?.slice(0, 200);
    return `the credential_process of the AWS profile ${name} failed${said ? `: ${said}` : ''}`;
  }
  if (
    environment('AWS_CONTAINER_CREDENTIALS_FULL_URI') ??
    environment('AWS_CONTAINER_CREDENTIALS_RELATIVE_URI')
  ) {
    const problem = `the container's credentials endpoint failed: ${first || 'it answered with an error'}`;
    if (/URL not accepted|ENOENT/.test(first)) return problem;
    throw new LitetapError('STORE_UNAVAILABLE', `cannot get AWS credentials: ${problem}`);
  }
  if (environment('AWS_PROFILE') && !settings) return `AWS_PROFILE names ${name}, which is not in ${files}`;
  // Away from EC2, its metadata service is expected to be out of reach.
  const other = failures.find((failure) => !/metadata|IMDS/i.test(failure) && !PASSING.test(failure));
  if (other) return `AWS credentials failed: ${other}`;
  return environment('AWS_PROFILE') && `the AWS profile ${name} gives no credentials`;
}

// On Node 20 the first client that is made prints a notice, unless this variable is set at that moment.
function quietClient(options: S3ClientConfig): S3Client {
  const before = process.env[NO_VERSION_NOTICE];
  process.env[NO_VERSION_NOTICE] = 'true';
  try {
    return new S3Client(options);
  } finally {
    if (before === undefined) delete process.env[NO_VERSION_NOTICE];
    else process.env[NO_VERSION_NOTICE] = before;
  }
}

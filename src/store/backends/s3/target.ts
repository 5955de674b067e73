import { LitetapError } from '../../../base/errors.js';
import { environment } from '../../../base/log.js';
import { isIpAddress, parseEndpoint } from '../../http/endpoint.js';
import type { StoreSettings } from '../../settings.js';
import {
  displayUrl,
  invalidUrl,
  parseFlag,
  queryValue,
  requireHost,
  type StoreUrl,
} from '../../store-url.js';

/** Where an `s3://` or `oss://` replica is. */
export interface S3Target {
  readonly url: string;
  /** A name, or an access point's ARN. */
  readonly bucket: string;
  readonly region: string;
  /** Nobody named the region for this bucket, so the server may correct it. */
  readonly regionIsGuess: boolean;
  /** What else to sign for, as a server other than AWS may refuse a region without saying so. */
  readonly otherRegions: readonly string[];
  /** None for AWS itself. */
  readonly endpoint?: URL;
  readonly pathStyle: boolean;
  readonly skipVerify: boolean;
  /** Which of AWS's own endpoints to use. */
  readonly fips: boolean;
  readonly dualStack: boolean;
}

export interface BucketAddress {
  readonly origin: string;
  readonly host: string;
  /** What comes before `/key`. */
  readonly path: string;
}

interface HostParts {
  readonly bucket: string;
  readonly region?: string;
  readonly endpoint?: string;
  readonly pathStyle?: boolean;
}

export const DEFAULT_REGION = 'us-east-1';
const ACCESS_POINT = /^arn:[a-z-]+:s3:([a-z0-9-]*):(\d+):accesspoint\/([a-z0-9.-]+)$/i;
const BUCKET_IN_HOST = /^(.+)\.(?:s3(?:[.-](?:dualstack\.)?([^.]+))?\.amazonaws\.com(?:\.cn)?)$/;
const PROVIDERS = [
  /^(.+)\.(([^.]+)\.(?:digitaloceanspaces|linodeobjects)\.com)$/,
  /^(.+)\.(s3\.([^.]+)\.(?:backblazeb2\.com|scw\.cloud))$/,
  /^(.+)\.(s3\.filebase\.com)$/,
];

const NEON = /^(.+)\.(br-[^.]+\.storage\.[^.]+\.([^.]+)\.[^.]+\.neon\.tech)$/;

/** `profile` holds the AWS profile's settings, with the endpoint that it gives S3 as `endpoint_url`. */
export function s3Target(
  url: StoreUrl,
  settings: StoreSettings,
  profile: ReadonlyMap<string, string> = new Map(),
): S3Target {
  const oss = url.scheme === 'oss';
  const host = requireHost(url, `${url.scheme}://bucket/path`);
  const askedRegion = settings.region || queryValue(url, 'region');
  const asked = settings.endpoint || queryValue(url, 'endpoint');
  const ofLitestream = environment('LITESTREAM_S3_ENDPOINT');
  const parts = oss ? ossHost(host, askedRegion) : s3Host(host, Boolean(asked ?? ofLitestream));
  const region = askedRegion ?? parts.region;

  const setting = (name: string) =>
    environment(`AWS_${name.toUpperCase()}`) ?? (profile.get(name) || undefined);
  const flag = (name: string) => parseFlag(setting(name)) ?? false;
  const ofAws = environment('AWS_ENDPOINT_URL_S3') ?? setting('endpoint_url');
  const configured = ofLitestream ?? (flag('ignore_configured_endpoint_urls') ? undefined : ofAws);
  const custom = asked ?? (parts.endpoint ? undefined : configured);
  const endpoint = custom ?? parts.endpoint;
  const ambient = environment('AWS_REGION') ?? environment('AWS_DEFAULT_REGION') ?? setting('region');
  // Beside an endpoint, Litestream signs for the default region whatever the environment says.
  const guess = (asked ? undefined : ambient) ?? DEFAULT_REGION;
  const others = region === undefined && endpoint ? [ambient ?? DEFAULT_REGION, DEFAULT_REGION] : [];
  const target = {
    url: displayUrl(url),
    bucket: parts.bucket,
    region: region ?? guess,
    otherRegions: others.filter((other) => other !== guess && isRegion(other)),
    regionIsGuess: region === undefined,
    endpoint: endpoint === undefined ? undefined : parseEndpoint(endpoint),
    pathStyle:
      settings.forcePathStyle ??
      parseFlag(queryValue(url, 'forcePathStyle')) ??
      // OSS refuses path style.
      (!oss && (custom !== undefined || parts.pathStyle === true)),
    skipVerify: settings.skipVerify ?? parseFlag(queryValue(url, 'skipVerify')) ?? false,
    fips: flag('use_fips_endpoint'),
    dualStack: flag('use_dualstack_endpoint'),
  };
  if (!isRegion(target.region)) throw invalidUrl('or its settings name a region that is not like us-east-1');
  return target;
}

/** The bucket alone, for a client that finds its own way to it. */
export function bucketOf(url: StoreUrl): string {
  const host = requireHost(url, `${url.scheme}://bucket/path`);
  if (/^arn:/i.test(host)) return host;
  return (url.scheme === 'oss' ? ossHost(host, undefined) : s3Host(host, false)).bucket;
}

/** A region goes into a host name, so nothing else may pass for one. */
export function isRegion(text: string): boolean {
  return /^[\w-]{1,63}$/.test(text);
}

export function bucketAddress(target: S3Target, region: string): BucketAddress {
  const [, , account, accessPoint] = ACCESS_POINT.exec(target.bucket) ?? [];
  const endpoint = target.endpoint ?? awsEndpoint(target, accessPoint ? 's3-accesspoint' : 's3', region);
  const base = endpoint.pathname.replace(/\/$/, '');
  const label = accessPoint ? `${accessPoint}-${account}` : fitsInHost(target, endpoint) && target.bucket;
  const host = label ? `${label}.${endpoint.host}` : endpoint.host;
  return { origin: `${endpoint.protocol}//${host}`, host, path: label ? base : `${base}/${target.bucket}` };
}

function fitsInHost({ bucket, pathStyle }: S3Target, endpoint: URL): boolean {
  if (pathStyle || isIpAddress(endpoint.hostname)) return false;
  // A wildcard certificate covers one label, so a name with dots goes in the path.
  return (endpoint.protocol === 'https:' ? /^[a-z0-9-]{3,63}$/ : /^[a-z0-9.-]{3,63}$/).test(bucket);
}

function awsEndpoint(target: S3Target, service: string, region: string): URL {
  const fips = target.fips ? '-fips' : '';
  const dualStack = target.dualStack ? '.dualstack' : '';
  const domain = region.startsWith('cn-') ? 'com.cn' : region.startsWith('eusc-') ? 'eu' : 'com';
  return parseEndpoint(`https://${service}${fips}${dualStack}.${region}.amazonaws.${domain}`);
}

/** Beside an endpoint, Litestream takes a host that looks like Neon's for a bucket's name. */
function s3Host(host: string, hasEndpoint: boolean): HostParts {
  if (/^arn:/i.test(host)) {
    const [arn, region] = ACCESS_POINT.exec(host) ?? [];
    if (arn && region) return { bucket: host, region };
    throw new LitetapError(
      'UNSUPPORTED',
      'an ARN other than that of a single-region S3 access point needs an S3Client in store.client',
    );
  }
  const [, bucket, region] = BUCKET_IN_HOST.exec(host) ?? [];
  if (bucket) return { bucket, region };
  for (const provider of hasEndpoint ? PROVIDERS : [...PROVIDERS, NEON]) {
    const [, bucket, endpoint, region] = provider.exec(host) ?? [];
    if (bucket)
      return { bucket, region, endpoint, pathStyle: /backblazeb2|filebase|neon/.test(endpoint ?? '') };
  }
  if (!host.includes(':')) return { bucket: host };
  const [, name, server] = /^([\w-]+)\.(.+)$/.exec(host) ?? [];
  if (!name || (isIpAddress(host.replace(/:\d+$/, '')) && host.split('.').length === 4)) {
    throw invalidUrl('names a server but no bucket; write s3://bucket/path?endpoint=host:port');
  }
  return { bucket: name, endpoint: `http://${server}`, pathStyle: true };
}

function ossHost(host: string, askedRegion: string | undefined): HostParts {
  const [, bucket = host, named] = /^([^.]+)\.oss-([^.]+?)(?:-internal)?\.aliyuncs\.com$/.exec(host) ?? [];
  if (!/^[\w-]+$/.test(bucket))
    throw invalidUrl('must look like oss://bucket[.oss-REGION.aliyuncs.com]/path');
  const region = askedRegion ?? named ?? 'cn-hangzhou';
  return { bucket, region, endpoint: `https://s3.oss-${region}.aliyuncs.com` };
}

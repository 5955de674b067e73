// S3's calls, sent through an `S3Client` that the caller has set up.

import { Readable } from 'node:stream';
import { GetObjectCommand, ListObjectsV2Command, type S3Client } from '@aws-sdk/client-s3';
import { invalid, LitetapError, messageOf, throwIfAborted } from '../../../base/errors.js';
import { connectionFailure, fieldOf, misconfigured, notListing } from '../../failures.js';
import { versionOf } from '../../http/ranges.js';
import { streamReply } from '../../http/stream-reply.js';
import type { S3ClientLike } from '../../settings.js';
import { displayUrl, type StoreUrl } from '../../store-url.js';
import { explainRefusal, refusalOf } from './refusals.js';
import type { S3Calls } from './s3-store.js';
import { bucketOf } from './target.js';
import { cannotPage } from './xml.js';

const SSE = 'x-amz-server-side-encryption-customer';

/** The client stays the caller's to destroy. `customerKey` holds the headers for SSE-C. */
export function callsThrough(
  given: S3ClientLike,
  location: StoreUrl,
  customerKey: Readonly<Record<string, string>>,
): S3Calls {
  if (typeof given.send !== 'function')
    throw invalid('store.client must be an S3Client from @aws-sdk/client-s3');
  const client = given as S3Client;
  const url = displayUrl(location);
  const Bucket = bucketOf(location);
  // A directory bucket (S3 Express) lists only whole folders, and cannot start after a key.
  const listsWholeFolders = /--xa?-s3$/.test(Bucket);

  // The SDK's errors quote the server, which may quote credentials, so those of a reply are not passed on.
  const failure = async (error: unknown, signal?: AbortSignal, key?: string): Promise<never> => {
    throwIfAborted(signal);
    const status = Number(fieldOf(fieldOf(error, '$metadata'), 'httpStatusCode'));
    const origin = await addressOf(client);
    if (status >= 300) {
      const headers = fieldOf(fieldOf(error, '$response'), 'headers');
      const refusal = refusalOf(status, {
        name: String(fieldOf(error, 'Code') ?? fieldOf(error, 'name')),
        message: messageOf(error),
        region: String(fieldOf(headers, 'x-amz-bucket-region') ?? ''),
      });
      const region = await client.config.region();
      throw explainRefusal(refusal, { url, bucket: Bucket, origin, region, key, signed: true });
    }
    if (/ProviderError/.test(String(fieldOf(error, 'name'))))
      throw new LitetapError('STORE_DENIED', `the S3 client has no credentials: ${messageOf(error)}`);
    if (/Region is missing/.test(messageOf(error)) || fieldOf(error, 'name') === 'EndpointError')
      throw misconfigured(`the S3 client cannot address ${url}: ${messageOf(error)}`);
    throw connectionFailure(origin, error);
  };

  return {
    async list({ prefix, startAfter, delimiter, token, signal }) {
      const command = new ListObjectsV2Command({
        Bucket,
        Prefix: (listsWholeFolders ? prefix.slice(0, prefix.lastIndexOf('/') + 1) : prefix) || undefined,
        StartAfter: (!listsWholeFolders && startAfter) || undefined,
        Delimiter: delimiter,
        ContinuationToken: token,
      });
      const page = await client
        .send(command, { abortSignal: signal })
        .catch((error) => failure(error, signal));
      if (page.Name === undefined && page.IsTruncated === undefined && !page.Contents)
        throw notListing(url, 'an S3');
      if (page.IsTruncated && !page.NextContinuationToken) throw cannotPage(url);
      const objects = (page.Contents ?? []).map(({ Key: key, Size: size, ETag, LastModified }) => {
        if (!key || size === undefined) throw new Error('the listing has an entry with no key or size');
        const modified = LastModified?.getTime();
        return { key, size, modified, version: versionOf(ETag, size, modified) };
      });
      return {
        objects: objects.filter(({ key }) => key.startsWith(prefix)),
        prefixes: (page.CommonPrefixes ?? []).flatMap(({ Prefix }) => Prefix ?? []),
        next: page.IsTruncated ? page.NextContinuationToken : undefined,
      };
    },

    async get({ root, key, range, ifMatch, signal }) {
      const secret = customerKey[`${SSE}-key`];
      const command = new GetObjectCommand({
        Bucket,
        Key: root + key,
        Range: range,
        IfMatch: ifMatch,
        SSECustomerAlgorithm: customerKey[`${SSE}-algorithm`],
        SSECustomerKey: secret,
        SSECustomerKeyMD5: customerKey[`${SSE}-key-md5`],
      });
      const reply = await client
        .send(command, { abortSignal: signal })
        .catch((error) => failure(error, signal, key));
      const headers = new Map([
        ['etag', reply.ETag],
        ['last-modified', reply.LastModified?.toUTCString()],
        ['content-range', reply.ContentRange],
        ['content-length', reply.ContentLength?.toString()],
        ['content-encoding', reply.ContentEncoding],
      ]);
      // A client that sends with `fetch` gives a web stream.
      const body =
        reply.Body instanceof Readable ? reply.Body : Readable.from(reply.Body?.transformToWebStream() ?? []);
      return streamReply({ status: reply.$metadata.httpStatusCode ?? 0, headers }, body);
    },

    close() {},
  };
}

async function addressOf({ config }: S3Client): Promise<string> {
  const endpoint = await config.endpoint?.();
  if (!endpoint) return "the S3 client's endpoint";
  return `${endpoint.protocol}//${endpoint.hostname}${endpoint.port ? `:${endpoint.port}` : ''}`;
}

import type { Agent } from 'node:http';
import {
  AnonymousCredential,
  BlobServiceClient,
  type ContainerListBlobHierarchySegmentResponse,
  StorageSharedKeyCredential,
} from '@azure/storage-blob';
import { LitetapError, messageOf } from '../../base/errors.js';
import { environment } from '../../base/log.js';
import { connectionFailure, fieldOf, httpFailure, misconfigured, noBucket } from '../failures.js';
import { endpointBase, parseEndpoint } from '../http/endpoint.js';
import { createNodeTransport } from '../http/node-transport.js';
import { probeOver, rangeBody, versionOf } from '../http/ranges.js';
import { streamReply } from '../http/stream-reply.js';
import { bucketListing, type ListCall, type ListingPage } from '../keys/bucket-keys.js';
import { locatingStore, type Root } from '../keys/locating-store.js';
import { bucketSpellings } from '../keys/spellings.js';
import type { StoreSettings } from '../settings.js';
import type { ReadOptions, Store } from '../store.js';
import { displayUrl, invalidUrl, parseStoreUrl, queryValue, requireHost } from '../store-url.js';

const FORM = 'abs://account@container/path';
const credentialsHint = 'check the account key, or that the SAS token or role allows read and list';

/** An `abs://` replica, in Azure Blob Storage. */
export async function createAzureStore(location: string, settings: StoreSettings): Promise<Store> {
  const parsed = parseStoreUrl(location);
  const name = requireHost(parsed, FORM);
  const account = settings.accountName || parsed.user || environment('AZURE_STORAGE_ACCOUNT');
  const named = settings.endpoint || queryValue(parsed, 'endpoint');
  if (account ? !/^[\w-]+$/.test(account) : !named) {
    throw invalidUrl(`must name the storage account, as in ${FORM}, unless AZURE_STORAGE_ACCOUNT does`);
  }
  const url = displayUrl({ ...parsed, host: account ? `${account}@${name}` : name });
  const endpoint = endpointBase(parseEndpoint(named ?? `https://${account}.blob.core.windows.net`));
  const transport = await createNodeTransport(endpoint, settings);
  const agent = await transport.agentFor(endpoint);
  const container = (await connect(endpoint, agent, account, settings)).getContainerClient(name);

  // The client's errors hold the request, SAS token and all, so they are never passed on as a cause.
  const failure = (error: unknown, key?: string): LitetapError => {
    if (error instanceof LitetapError) return error;
    const status = Number(fieldOf(error, 'statusCode'));
    const code = String(fieldOf(error, 'code') ?? '');
    if (code === 'ContainerNotFound') return noBucket(name, endpoint, 'container');
    if (/Authentication|CredentialUnavailable/.test(String(fieldOf(error, 'name')))) {
      const advice =
        'set LITESTREAM_AZURE_ACCOUNT_KEY or LITESTREAM_AZURE_SAS_TOKEN, or sign in with az login';
      return new LitetapError('STORE_DENIED', `cannot get Azure credentials for ${url}; ${advice}`, {
        cause: error,
      });
    }
    if (status >= 300)
      return httpFailure({ url, key, status, name: code.match(/^\w+$/)?.[0], credentialsHint });
    return connectionFailure(
      endpoint,
      Object.assign(new Error(messageOf(error).replace(/\?\S+/g, '')), { code }),
    );
  };

  async function download(root: string, key: string, { offset, length, signal }: ReadOptions) {
    try {
      const reply = await container
        .getBlobClient(root + key)
        .download(offset, length, { abortSignal: signal });
      return streamReply(reply._response, reply.readableStreamBody);
    } catch (error) {
      throw failure(error, key);
    }
  }

  async function listPage({ prefix, delimiter, token, signal }: ListCall): Promise<ListingPage> {
    const options = { prefix, abortSignal: signal };
    const listing = delimiter
      ? container.listBlobsByHierarchy(delimiter, options)
      : container.listBlobsFlat(options);
    const first = await listing
      .byPage({ continuationToken: token })
      .next()
      .catch((error: unknown) => Promise.reject(failure(error)));
    const { segment, continuationToken }: ContainerListBlobHierarchySegmentResponse = first.value;
    const objects = segment.blobItems.map(
      ({ name: key, properties: { contentLength: size = 0, lastModified, etag } }) => {
        const modified = lastModified.getTime();
        return { key, size, modified, version: versionOf(etag, size, modified) };
      },
    );
    return {
      objects,
      prefixes: segment.blobPrefixes?.map(({ name }) => name) ?? [],
      next: continuationToken,
    };
  }

  const at = (root: string): Root => ({
    ...bucketListing(url, root, listPage),

    probe: (key, { length, signal }) =>
      probeOver(() => download(root, key, { offset: 0, length, signal }), { key, length }),

    async *read(object, range) {
      // With If-Match a deleted blob may pass for a replaced one, so the reply's ETag is compared instead.
      const reply = await download(root, object.key, range);
      try {
        yield* rangeBody(url, reply, object, range);
      } catch (error) {
        throw failure(error, object.key);
      }
    },
  });
  return locatingStore({ url, at, close: transport.close }, bucketSpellings(parsed));
}

/** In Litestream's order: a SAS token, the account's key, and then Azure's own chain. */
async function connect(
  endpoint: string,
  agent: Agent,
  account: string | undefined,
  settings: StoreSettings,
): Promise<BlobServiceClient> {
  // Given an agent, the client leaves its own rules for proxies aside.
  const options = { retryOptions: { maxTries: 1 }, agent };
  if (settings.anonymous) return new BlobServiceClient(endpoint, new AnonymousCredential(), options);
  const sasToken =
    settings.sasToken || (settings.accountKey ? undefined : environment('LITESTREAM_AZURE_SAS_TOKEN'));
  if (sasToken) {
    return new BlobServiceClient(
      `${endpoint}?${sasToken.trim().replace(/^\?/, '')}`,
      new AnonymousCredential(),
      options,
    );
  }
  const key = settings.accountKey || environment('LITESTREAM_AZURE_ACCOUNT_KEY');
  if (key && account)
    return new BlobServiceClient(endpoint, new StorageSharedKeyCredential(account, key), options);
  if (key) throw invalidUrl(`must name the account that the key belongs to, as in ${FORM}`);
  if (!endpoint.startsWith('https:')) {
    throw misconfigured('an http endpoint for Azure needs accountKey, sasToken or anonymous');
  }
  const { DefaultAzureCredential } = await import('@azure/identity');
  return new BlobServiceClient(endpoint, new DefaultAzureCredential(), options);
}

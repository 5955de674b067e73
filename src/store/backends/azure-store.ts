import type { Agent } from 'node:http';
import { AnonymousCredential, BlobServiceClient, StorageSharedKeyCredential } from '@azure/storage-blob';
import { LitetapError, messageOf } from '../../base/errors.js';
import { environment } from '../../base/log.js';
import { connectionFailure, fieldOf, httpFailure, noBucket } from '../failures.js';
import { endpointBase, parseEndpoint } from '../http/endpoint.js';
import { createNodeTransport } from '../http/node-transport.js';
import { probeOver, rangeBody, versionOf } from '../http/ranges.js';
import { streamReply } from '../http/stream-reply.js';
import { foldersInside, objectsInside } from '../keys/bucket-keys.js';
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

  const at = (root: string): Root => ({
    async *list(prefix, { signal } = {}) {
      try {
        for await (const { segment } of container
          .listBlobsFlat({ prefix: root + prefix, abortSignal: signal })
          .byPage()) {
          const objects = segment.blobItems.map(({ name: key, properties }) => {
            const size = properties.contentLength ?? 0;
            const modified = properties.lastModified.getTime();
            return { key, size, modified, version: versionOf(properties.etag, size, modified) };
          });
          yield objectsInside(root, objects);
        }
      } catch (error) {
        throw failure(error);
      }
    },

    async folders(prefix, { signal, onProgress } = {}) {
      const found: string[] = [];
      try {
        for await (const item of container.listBlobsByHierarchy('/', {
          prefix: root + prefix,
          abortSignal: signal,
        })) {
          onProgress?.();
          if (item.kind === 'prefix') found.push(item.name);
        }
      } catch (error) {
        throw failure(error);
      }
      return foldersInside(root + prefix, found);
    },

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
    throw new LitetapError(
      'STORE_MISCONFIGURED',
      'an http endpoint for Azure needs accountKey, sasToken or anonymous',
    );
  }
  const { DefaultAzureCredential } = await import('@azure/identity');
  return new BlobServiceClient(endpoint, new DefaultAzureCredential(), options);
}

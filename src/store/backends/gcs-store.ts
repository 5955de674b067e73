import { ignore, untilAborted } from '../../base/async.js';
import { LitetapError, messageOf } from '../../base/errors.js';
import { environment } from '../../base/log.js';
import { fieldOf, httpFailure, noBucket, notListing } from '../failures.js';
import { endpointBase, parseEndpoint } from '../http/endpoint.js';
import { createNodeTransport } from '../http/node-transport.js';
import { probeOver, rangeBody, rangeHeader } from '../http/ranges.js';
import { type HttpReply, readText, sortedQuery } from '../http/transport.js';
import { bucketListing, type ListCall, type ListingPage } from '../keys/bucket-keys.js';
import { locatingStore, type Root } from '../keys/locating-store.js';
import { bucketSpellings } from '../keys/spellings.js';
import { readSettingFile } from '../local-files.js';
import type { StoreSettings } from '../settings.js';
import type { Store } from '../store.js';
import { displayUrl, parseStoreUrl, queryValue, requireHost } from '../store-url.js';

interface Listing {
  readonly items?: { name: string; size?: string; generation: string; updated: string }[];
  readonly prefixes?: string[];
  readonly nextPageToken?: string;
}

type Fields = Record<string, string | undefined>;
type Authorize = () => Promise<Record<string, string>>;

const LISTING_FIELDS = 'items(name,size,generation,updated),prefixes,nextPageToken';

/**
 * A `gs://` replica. Google's client finds and renews the credentials, but the two calls of the JSON API are
 * made here: the client's cannot be cancelled, and one failed download drops the sockets of all the others.
 */
export async function createGcsStore(location: string, settings: StoreSettings): Promise<Store> {
  const parsed = parseStoreUrl(location);
  const bucket = requireHost(parsed, 'gs://bucket/path');
  const url = displayUrl(parsed);
  const named = settings.endpoint || queryValue(parsed, 'endpoint');
  const emulator = named
    ? undefined
    : environment('STORAGE_EMULATOR_HOST')?.replace(/^(?!\w+:\/\/)/, 'http://');
  const endpoint = parseEndpoint(named ?? emulator ?? 'https://storage.googleapis.com');
  const secure = endpoint.protocol === 'https:';
  const base = endpointBase(endpoint)
    .slice(endpoint.origin.length)
    .replace(/\/storage\/v1$/, '');

  // The machine's own credentials go to no emulator, and never in the clear.
  const signsIn = !settings.anonymous && (Boolean(settings.keyPath) || (secure && !emulator));
  const authorize: Authorize = signsIn ? await googleCredentials(settings.keyPath) : async () => ({});
  const transport = await createNodeTransport(endpoint.origin, settings);
  const credentialsHint = signsIn
    ? 'check that the account has storage.objects.list and storage.objects.get'
    : 'the bucket is not public, and no credentials were sent';

  async function get(
    file: { root: string; key: string } | undefined,
    query: Fields,
    signal?: AbortSignal,
    range?: string,
  ): Promise<HttpReply> {
    const key = file?.key;
    const object = file ? `/${encodeURIComponent(file.root + file.key)}` : '';
    const path = `${base}/storage/v1/b/${bucket}/o${object}?${sortedQuery(query)}`;
    const headers = { ...(await untilAborted(authorize(), signal)), ...(range && { range }) };
    const reply = await transport.get({ origin: endpoint.origin, path, headers, signal });
    const { status } = reply;
    if (status < 300) return reply;
    // Reading an error's short body to its end frees the connection for the next request.
    await readText(reply, { limit: 1 << 16 }).catch(ignore);
    throw status === 404 && key === undefined
      ? noBucket(bucket, endpoint.origin)
      : httpFailure({ url, key, status, credentialsHint });
  }

  async function listPage({ prefix, startAfter, delimiter, token, signal }: ListCall): Promise<ListingPage> {
    const query = { prefix, delimiter, startOffset: startAfter, pageToken: token, fields: LISTING_FIELDS };
    const text = await readText(await get(undefined, query, signal));
    if (!text.trimStart().startsWith('{')) throw notListing(url, 'a GCS');
    const { items = [], prefixes = [], nextPageToken }: Listing = JSON.parse(text);
    const objects = items.map(({ name, size, generation, updated }) => ({
      key: name,
      size: Number(size ?? 0),
      version: generation,
      modified: Date.parse(updated) || undefined,
    }));
    return { objects, prefixes, next: nextPageToken };
  }

  const at = (root: string): Root => ({
    ...bucketListing(url, root, listPage),

    probe(key, { length, signal }) {
      const start = () => get({ root, key }, { alt: 'media' }, signal, rangeHeader({ offset: 0, length }));
      return probeOver(start, { key, length, versionHeader: 'x-goog-generation' });
    },

    async *read(object, range) {
      const query = { alt: 'media', ifGenerationMatch: object.version };
      const reply = await get({ root, key: object.key }, query, range.signal, rangeHeader(range));
      const generation = reply.header('x-goog-generation') ?? object.version;
      yield* rangeBody(url, reply, object, range, generation !== object.version);
    },
  });
  return locatingStore({ url, at, close: transport.close }, bucketSpellings(parsed));
}

async function googleCredentials(keyPath: string | undefined): Promise<Authorize> {
  const { Storage } = await import('@google-cloud/storage');
  const credentials = keyPath ? parseKey(await readSettingFile('Google key file', keyPath)) : undefined;
  // Reading needs no project. Naming one saves the client from searching for it.
  const { authClient } = new Storage({ projectId: '-', credentials });
  return async () => {
    try {
      return Object.fromEntries(new Headers(await authClient.getRequestHeaders()));
    } catch (error) {
      // Neither the error nor a parser's message is passed on, as they may quote the key.
      const reason = /JSON/.test(messageOf(error)) ? 'the key file is not JSON' : messageOf(error);
      const status = Number(fieldOf(fieldOf(error, 'response'), 'status'));
      if (
        status >= 500 ||
        status === 429 ||
        /^E(CONN|TIMEDOUT|AI_|NOTFOUND|\w+UNREACH)/.test(`${fieldOf(error, 'code')}`)
      ) {
        throw new LitetapError('STORE_UNAVAILABLE', `cannot get Google credentials: ${reason}`);
      }
      const advice = 'check keyPath or GOOGLE_APPLICATION_CREDENTIALS, or set anonymous for a public bucket';
      throw new LitetapError('STORE_DENIED', `cannot get Google credentials (${reason}); ${advice}`);
    }
  };
}

// Given the path, the client would take a broken file for a PEM key, and send no credentials at all.
function parseKey(text: string): object {
  try {
    return { ...JSON.parse(text) };
  } catch {
    throw new LitetapError(
      'STORE_DENIED',
      "the file at keyPath is not JSON; use the key file from Google's console",
    );
  }
}

import { AuthType, createClient, parseXML, prepareFileFromProps, type Response } from 'webdav';
import { ignore } from '../../base/async.js';
import {
  connectionFailure,
  fieldOf,
  fileMissing,
  httpFailure,
  misconfigured,
  notListing,
} from '../failures.js';
import { parseEndpoint } from '../http/endpoint.js';
import { createNodeTransport } from '../http/node-transport.js';
import { rangeBody, rangeHeader, versionOf } from '../http/ranges.js';
import { streamReply } from '../http/stream-reply.js';
import { escapePath, type HttpReply, readText } from '../http/transport.js';
import { type FolderContents, type ReadFolder, staysInside, treeListing } from '../keys/folder-tree.js';
import type { StoreSettings } from '../settings.js';
import type { Store, StoreObject } from '../store.js';
import { displayUrl, keyRoot, parseStoreUrl, requireHost } from '../store-url.js';

const credentialsHint = 'check the user and the password';

/** A `webdav://` or `webdavs://` replica. */
export async function createWebdavStore(location: string, settings: StoreSettings): Promise<Store> {
  const parsed = parseStoreUrl(location);
  const secure = parsed.scheme === 'webdavs';
  const host = requireHost(parsed, `${parsed.scheme}://host/path`);
  const { origin } = parseEndpoint(`${secure ? 'https' : 'http'}://${host}`);
  const url = displayUrl(parsed);
  const root = `/${keyRoot(parsed.path)}`;
  const { agentFor, close } = await createNodeTransport(origin, settings);
  const agent = await agentFor(origin);
  const username = asUtf8(settings.user || parsed.user);
  const client = createClient(origin, {
    authType: username ? AuthType.Auto : AuthType.None,
    username,
    password: asUtf8(settings.password || parsed.password),
    [secure ? 'httpsAgent' : 'httpAgent']: agent,
  });

  async function send(
    method: string,
    path: string,
    headers: Record<string, string>,
    signal?: AbortSignal,
  ): Promise<HttpReply> {
    const options = { url: origin + escapePath(root + path), method, headers, signal };
    const response = await client.customRequest('', options).catch((error: unknown) => {
      // The client throws for a status of 400 and up.
      const refusal = fieldOf(error, 'response');
      if (!refusal) throw connectionFailure(origin, error);
      return refusal as Response;
    });
    const reply = streamReply(response, fieldOf(response, 'body'));
    // Reading an error's short body to its end frees the connection for the next request.
    if (reply.status >= 300) await readText(reply, { limit: 1 << 20 }).catch(ignore);
    return reply;
  }

  // One level at a time, as most servers refuse `Depth: infinity`.
  const readFolder: ReadFolder = async function* (folder, { signal, onProgress }) {
    const reply = await send('PROPFIND', folder, { depth: '1' }, signal);
    const { status } = reply;
    if (status === 404) return;
    if (status >= 300) throw httpFailure({ url, status, credentialsHint });
    // A folder of any size comes in one reply.
    const xml = await readText(reply, { onProgress });
    if (status !== 207) throw notListing(url, 'a WebDAV');
    yield await parseFolder(xml, folder);
  };

  return {
    url,
    ...treeListing(readFolder),

    async *read(object, range) {
      const { key } = object;
      if (!staysInside(key)) throw fileMissing(url, key);
      // No If-Match: Apache's ETags are weak while a file is new, and would never match. The reply's is compared.
      const reply = await send(
        'GET',
        key,
        { range: rangeHeader(range), 'accept-encoding': 'identity' },
        range.signal,
      );
      if (reply.status >= 300) throw httpFailure({ url, key, status: reply.status, credentialsHint });
      yield* rangeBody(url, reply, object, range);
    },

    close,
  };
}

async function parseFolder(xml: string, folder: string): Promise<FolderContents> {
  // The client's parser would take half a listing for a whole one.
  if (!/multistatus\s*>\s*$/.test(xml.slice(-200))) throw new Error('the listing was cut short');
  const entries = (await parseXML(withFoundProperties(xml))).multistatus.response.flatMap(
    ({ href, propstat }) => {
      const path = decodeURIComponent(href.replace(/^https?:\/\/[^/]*/, '')).replace(/\/$/, '');
      if (!propstat?.prop) return [];
      const entry = prepareFileFromProps(propstat.prop, path);
      return { ...entry, hasSize: /^\d/.test(`${propstat.prop.getcontentlength}`) };
    },
  );
  // The folder lists itself. Behind a proxy its path may differ from ours, but it is always the shortest.
  entries.sort((a, b) => a.filename.length - b.filename.length).shift();
  const files: StoreObject[] = [];
  const folders: string[] = [];
  for (const { basename, type, size, hasSize, etag, lastmod } of entries) {
    const modified = Date.parse(lastmod) || undefined;
    if (type === 'directory') folders.push(basename);
    else if (!hasSize && /\.(ltx|lz4)$/.test(basename))
      throw misconfigured(`the WebDAV server lists ${folder}${basename} with no size`);
    else
      files.push({
        key: folder + basename,
        size,
        modified,
        version: versionOf(etag ?? undefined, size, modified),
      });
  }
  return { files, folders };
}

/**
 * A server groups an entry's properties by status, in any order, and the client reads only the first group.
 * This drops the groups of properties that the entry does not have.
 */
function withFoundProperties(xml: string): string {
  const kept: string[] = [];
  let from = 0;
  let start: number | undefined;
  for (const tag of xml.matchAll(/<(\/?)(?:[\w.-]{1,64}:)?propstat(?:\s[^<>]*)?>/g)) {
    const end = tag.index + tag[0].length;
    if (!tag[1]) start = tag.index;
    else if (start !== undefined) {
      if (/[<:]status(?:\s[^<>]*)?>\s*HTTP\/[\d.]+ [3-5]/.test(xml.slice(start, end))) {
        kept.push(xml.slice(from, start));
        from = end;
      }
      start = undefined;
    }
  }
  return kept.join('') + xml.slice(from);
}

/** The client sends a login as Latin-1, where servers and Litestream mean UTF-8. */
function asUtf8(text: string | undefined): string | undefined {
  return text && Buffer.from(text).toString('latin1');
}

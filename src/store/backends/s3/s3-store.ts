import { untilAborted } from '../../../base/async.js';
import { hasCode, LitetapError } from '../../../base/errors.js';
import { fileMissing } from '../../failures.js';
import { hasEtag, rangeBody, rangeHeader } from '../../http/ranges.js';
import { escapePath, type HttpReply, readText, sortedQuery, type Transport } from '../../http/transport.js';
import { foldersInside, objectsInside } from '../../keys/bucket-keys.js';
import type { ListOptions, ReadOptions, Store, StoreObject } from '../../store.js';
import { KeyRing, type KeySource } from './keys.js';
import { explainRefusal, hasStaleKeys, isWrongRegion, readRefusal, type S3Refusal } from './refusals.js';
import { type Hashes, Signer } from './signer.js';
import { type BucketAddress, bucketAddress, DEFAULT_REGION, type S3Target } from './target.js';
import { type ListingPage, parseListing } from './xml.js';

/** What differs between Node and a browser. */
export interface S3Platform {
  readonly transport: Transport;
  readonly hashes: Hashes;
  readonly keys: KeySource;
  /** Sent, signed, with each read. */
  readonly readHeaders: Readonly<Record<string, string>>;
}

interface Call {
  /** Relative to the root; none for a listing. */
  readonly key?: string;
  readonly query?: string;
  /** Left unsigned, as proxies may alter them. */
  readonly headers?: Readonly<Record<string, string>>;
  readonly signal?: AbortSignal;
}

/** One each for the region, the clock and expired keys. */
const MAX_CORRECTIONS = 3;
const TIGRIS = /^(fly\.storage\.tigris\.dev|t3\.storage\.dev)$/;

/** The two S3 calls that a reader needs: ListObjectsV2 and a ranged GetObject. */
export class S3Store implements Store {
  readonly url: string;
  readonly #target: S3Target;
  readonly #platform: S3Platform;
  readonly #signer: Signer;
  readonly #keys: KeyRing;
  readonly #headers: Record<string, string>;
  #region: string;
  #address: BucketAddress;
  #clockOffset = 0;

  constructor(target: S3Target, platform: S3Platform) {
    this.url = target.url;
    this.#target = target;
    this.#platform = platform;
    this.#signer = new Signer(platform.hashes);
    this.#keys = new KeyRing(platform.keys);
    this.#region = target.region;
    this.#address = bucketAddress(target, target.region);
    // Without this, Tigris may answer from a stale regional cache.
    this.#headers = TIGRIS.test(target.endpoint?.hostname ?? '') ? { 'x-tigris-consistent': 'true' } : {};
  }

  async *list(prefix: string, { startAfter, signal }: ListOptions = {}): AsyncGenerator<StoreObject[]> {
    const { root } = this.#target;
    for await (const { objects } of this.#pages(
      prefix,
      { 'start-after': startAfter && root + startAfter },
      signal,
    )) {
      yield objectsInside(root, objects);
    }
  }

  async folders(prefix: string, { signal, onProgress }: ListOptions = {}): Promise<string[]> {
    const parent = this.#target.root + prefix;
    const names: string[] = [];
    for await (const { prefixes } of this.#pages(prefix, { delimiter: '/' }, signal)) {
      onProgress?.();
      names.push(...foldersInside(parent, prefixes));
    }
    return names;
  }

  async *read(object: StoreObject, options: ReadOptions): AsyncGenerator<Uint8Array> {
    const headers: Record<string, string> = { range: rangeHeader(options) };
    if (hasEtag(object)) headers['if-match'] = `"${object.version}"`;
    const reply = await this.#send({ key: object.key, headers, signal: options.signal });
    yield* rangeBody(this.url, reply, object, options);
  }

  close(): void {
    this.#platform.transport.close?.();
  }

  async *#pages(
    inner: string,
    parameters: Record<string, string | undefined>,
    signal: AbortSignal | undefined,
  ): AsyncGenerator<ListingPage> {
    const prefix = this.#target.root + inner;
    // No replica has such keys, and some servers refuse the question.
    if (prefix.includes('//')) return;
    const tokens = new Set<string | undefined>();
    let token: string | undefined;
    do {
      tokens.add(token);
      const query = sortedQuery({ ...parameters, 'list-type': '2', prefix, 'continuation-token': token });
      const page = parseListing(await readText(await this.#send({ query, signal })), this.url);
      yield page;
      token = page.next;
      if (token && tokens.has(token)) {
        throw new LitetapError(
          'STORE_MISCONFIGURED',
          `the listing of ${this.url} goes round in a circle; check any cache before it`,
        );
      }
    } while (token);
  }

  async #send({ key, query = '', headers, signal }: Call): Promise<HttpReply> {
    const { transport, readHeaders } = this.#platform;
    for (let corrections = 0; ; corrections++) {
      const keys = await untilAborted(this.#keys.current(), signal);
      const region = this.#region;
      const { origin, host, path: base } = this.#address;
      const path = key === undefined ? base || '/' : `${base}/${escapePath(this.#target.root + key)}`;
      const own = key === undefined ? this.#headers : { ...this.#headers, ...readHeaders };
      const time = Date.now() + this.#clockOffset;
      const signed = keys
        ? await this.#signer.sign({ host, path, query, headers: own, region, time }, keys)
        : own;
      const reply = await transport.get({
        origin,
        path: query ? `${path}?${query}` : path,
        headers: { ...signed, ...headers },
        signal,
      });
      if (reply.status >= 200 && reply.status < 300) return reply;

      const refusal = await readRefusal(reply);
      if (key !== undefined && refusal.name === 'AccessDenied' && (await this.#isUnlisted(key, signal)))
        throw fileMissing(this.url, key);
      const corrected = this.#correct(refusal, region);
      if (refusal.status === 403 || hasStaleKeys(refusal)) this.#keys.forget(keys);
      if (!corrected || corrections === MAX_CORRECTIONS) {
        throw explainRefusal(refusal, {
          target: this.#target,
          origin,
          region,
          key,
          signed: keys !== undefined,
        });
      }
    }
  }

  /** A reader that may list only a prefix can be told that a deleted file is forbidden. A listing settles it. */
  async #isUnlisted(key: string, signal: AbortSignal | undefined): Promise<boolean> {
    try {
      for await (const objects of this.list(key, { signal }))
        if (objects.some((object) => object.key === key)) return false;
      return true;
    } catch (error) {
      if (hasCode(error, 'STORE_DENIED')) return false;
      throw error;
    }
  }

  /** Learns from a refusal, and says whether the same call could now succeed. */
  #correct(refusal: S3Refusal, triedRegion: string): boolean {
    // Asking GetBucketLocation instead would need a permission that readers often lack.
    if (this.#target.regionIsGuess && isWrongRegion(refusal, triedRegion)) {
      this.#region = refusal.region ?? DEFAULT_REGION;
      this.#address = bucketAddress(this.#target, this.#region);
      return this.#region !== triedRegion;
    }
    if (refusal.name === 'RequestTimeTooSkewed' && refusal.serverTime) {
      this.#clockOffset = refusal.serverTime - Date.now();
      return true;
    }
    return hasStaleKeys(refusal);
  }
}

import { untilAborted } from '../../../base/async.js';
import type { LitetapError } from '../../../base/errors.js';
import { escapePath, type HttpReply, readText, sortedQuery, type Transport } from '../../http/transport.js';
import type { ListCall, ListingPage } from '../../keys/bucket-keys.js';
import { KeyRing, type KeySource } from './credentials/keys.js';
import { explainRefusal, hasStaleKeys, isWrongRegion, readRefusal, type S3Refusal } from './refusals.js';
import type { GetCall, S3Calls } from './s3-store.js';
import { type Hashes, Signer } from './signer.js';
import { type BucketAddress, bucketAddress, DEFAULT_REGION, type S3Target } from './target.js';
import { parseListing } from './xml.js';

/** What differs between Node and a browser. */
export interface S3Platform {
  readonly transport: Transport;
  readonly hashes: Hashes;
  readonly keys: KeySource;
  /** Why `keys` gave none, if something went wrong. */
  readonly whyNoKeys?: () => string | undefined;
  /** Sent, signed, with each read. */
  readonly readHeaders: Readonly<Record<string, string>>;
}

interface Request extends Partial<Pick<GetCall, 'root' | 'key' | 'signal'>> {
  readonly query?: string;
  /** Left unsigned, as proxies may alter them. */
  readonly headers?: Readonly<Record<string, string>>;
}

/** One each for the clock and expired keys, and the rest for the region. */
const MAX_CORRECTIONS = 5;
const TIGRIS = /^(fly\.storage\.tigris\.dev|t3\.storage\.dev)$/;

/** Signs S3's calls and sends them, without the AWS SDK. It learns the region and the time from refusals. */
export class S3Http implements S3Calls {
  readonly #target: S3Target;
  readonly #platform: S3Platform;
  readonly #signer: Signer;
  readonly #keys: KeyRing;
  readonly #headers: Record<string, string>;
  #address: BucketAddress & { region: string };
  /** The server has accepted a request for that region. */
  #isRegionRight = false;
  #clockOffset = 0;

  constructor(target: S3Target, platform: S3Platform) {
    this.#target = target;
    this.#platform = platform;
    this.#signer = new Signer(platform.hashes);
    this.#keys = new KeyRing(platform.keys);
    this.#address = this.#addressIn(target.region);
    // Without this, Tigris may answer from a stale regional cache.
    this.#headers = TIGRIS.test(target.endpoint?.hostname ?? '') ? { 'x-tigris-consistent': 'true' } : {};
  }

  async list({ prefix, startAfter, delimiter, token, signal }: ListCall): Promise<ListingPage> {
    const query = sortedQuery({
      'list-type': '2',
      prefix,
      delimiter,
      'start-after': startAfter,
      'continuation-token': token,
    });
    return parseListing(await readText(await this.#send({ query, signal })), this.#target.url);
  }

  get({ range, ifMatch, ...call }: GetCall): Promise<HttpReply> {
    return this.#send({ ...call, headers: { range, ...(ifMatch && { 'if-match': ifMatch }) } });
  }

  close(): void {
    this.#platform.transport.close?.();
  }

  async #send({ root = '', key, query = '', headers, signal }: Request): Promise<HttpReply> {
    const { transport, readHeaders, whyNoKeys } = this.#platform;
    const tried = new Set<string>();
    let address = this.#address;
    /** Other regions are only guesses, so if they fail too, this refusal is the one that matters. */
    let beforeGuessing: LitetapError | undefined;
    for (let corrections = 0; ; corrections++) {
      const keys = await untilAborted(this.#keys.current(), signal);
      const { origin, host, path: base, region } = address;
      const path = key === undefined ? base || '/' : `${base}/${escapePath(root + key)}`;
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
      if (reply.status >= 200 && reply.status < 300) {
        [this.#address, this.#isRegionRight] = [address, true];
        return reply;
      }

      tried.add(region);
      const refusal = await readRefusal(reply);
      if (refusal.status === 403 || hasStaleKeys(refusal)) this.#keys.forget(keys);
      const request = { ...this.#target, origin, region, key, signed: keys !== undefined };
      const error = explainRefusal(refusal, { ...request, whyNoKeys: whyNoKeys?.() });
      if (corrections === MAX_CORRECTIONS) throw error;
      if (this.#correctTime(refusal) || hasStaleKeys(refusal)) {
        if (corrections >= tried.size + 1) throw error;
        continue;
      }
      // Asking GetBucketLocation instead would need a permission that readers often lack.
      const isWrong = this.#target.regionIsGuess && isWrongRegion(refusal, region);
      const mayBeWrong = keys && !this.#isRegionRight && [400, 401, 403].includes(refusal.status);
      const named = isWrong ? [refusal.region ?? DEFAULT_REGION] : [];
      const next = [...named, ...(mayBeWrong ? this.#target.otherRegions : [])].find(
        (one) => !tried.has(one),
      );
      if (!next) throw mayBeWrong ? (beforeGuessing ?? error) : error;
      if (!isWrongRegion(refusal, region)) beforeGuessing ??= error;
      address = this.#addressIn(next);
      if (next === refusal.region) this.#address = address;
    }
  }

  #addressIn(region: string): BucketAddress & { region: string } {
    return { ...bucketAddress(this.#target, region), region };
  }

  #correctTime({ name, serverTime }: S3Refusal): boolean {
    if (name !== 'RequestTimeTooSkewed' || !serverTime) return false;
    this.#clockOffset = serverTime - Date.now();
    return true;
  }
}

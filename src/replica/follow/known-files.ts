import { FILES_IN_A_PAGE, identity, type ListedFile } from '../../formats/ltx/listing.js';
import { plan } from '../../formats/ltx/plan.js';

/** Up to here, listing everything costs no more than listing level 0. */
const SMALL_REPLICA_FILES = 100;
/** For each request that a full listing takes. */
const FULL_LISTING_EVERY_MS = 60_000;
const FULL_LISTING_AT_LEAST_EVERY_MS = 600_000;

/** The last full listing, with level 0 as later polls have seen it. */
export class KnownFiles {
  #level0: ListedFile[] = [];
  #higher: ListedFile[] = [];
  /** The identity at each key, for files up to the TXID that has been reached. */
  #identities = new Map<string, string>();
  #listedAt = 0;
  #lasts = 0;

  get level0(): readonly ListedFile[] {
    return this.#level0;
  }

  /** Whether the next listing should be of everything. */
  get isDue(): boolean {
    const age = Date.now() - this.#listedAt;
    return age < 0 || age >= this.#lasts;
  }

  /** These files, if they are recent and listing them again would take several requests. */
  get recent(): ListedFile[] | undefined {
    if (this.isDue || this.#level0.length + this.#higher.length <= FILES_IN_A_PAGE) return undefined;
    const files = [...this.#level0, ...this.#higher];
    // Level 0 may have expired into compacted files that have not been listed yet.
    return plan(files).beyond ? undefined : files;
  }

  identityAt(key: string): string | undefined {
    return this.#identities.get(key);
  }

  has(file: ListedFile): boolean {
    return this.#identities.get(file.key) === identity(file);
  }

  /** Whether level 0 has a new file up to `txid`. One history only ever adds to the end of it. */
  hasUnexpectedFile(listing: readonly ListedFile[], txid: bigint): boolean {
    return listing.some((file) => file.level === 0 && file.maxTxid <= txid && !this.has(file));
  }

  /** Takes a full listing. */
  replace(listing: readonly ListedFile[], txid: bigint): void {
    this.#level0 = [];
    this.#higher = listing.filter((file) => file.level > 0);
    this.#identities = new Map();
    this.add(listing, txid);
    const requests = listing.length > SMALL_REPLICA_FILES ? Math.ceil(listing.length / FILES_IN_A_PAGE) : 0;
    this.#listedAt = Date.now();
    this.#lasts = Math.min(requests * FULL_LISTING_EVERY_MS, FULL_LISTING_AT_LEAST_EVERY_MS);
  }

  /** Takes files that were seen since. `isAllOfLevel0` says that the rest of that level has expired. */
  add(files: readonly ListedFile[], txid: bigint, isAllOfLevel0 = false): void {
    const seen = files.filter((file) => file.level === 0 && (isAllOfLevel0 || !this.has(file)));
    this.#level0 = isAllOfLevel0 ? seen : this.#level0.concat(seen);
    for (const file of files) if (file.maxTxid <= txid) this.#identities.set(file.key, identity(file));
  }

  expire(): void {
    this.#lasts = 0;
  }
}

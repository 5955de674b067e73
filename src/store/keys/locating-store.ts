// Finds which of a path's spellings holds the replica, and shows that one as the store.

import { ignore } from '../../base/async.js';
import { hasCode } from '../../base/errors.js';
import { misconfigured } from '../failures.js';
import type { ListOptions, Store, StoreObject } from '../store.js';
import { pathQuery, type Spellings } from './spellings.js';

/** The calls of a store, for the keys that start with one root. */
export type Root = Required<Pick<Store, 'list' | 'read' | 'folders'>> & Pick<Store, 'probe'>;

/** A back end: one connection, from which any root can be read. */
export interface Roots extends Pick<Store, 'url' | 'close'> {
  at(root: string): Root;
}

type Pages = AsyncGenerator<readonly StoreObject[]>;

/** What the listings of one database that run at the same time have learnt: whether a prefix holds files. */
interface Search {
  readonly answers: Map<string, Promise<boolean>>;
  listings: number;
}

const CURRENT = ['000', 'ltx/'];
const OLD = 'generations/';
/** Splits a key or a prefix into its database's folder and the part that Litestream names. */
const REPLICA_KEY =
  /^((?:[^/]+\/)*?)(000(?:\d\/[^/]*)?|ltx\/(?:\d\/[^/]*)?|generations\/(?:[0-9a-f]{16}\/.*)?)$/s;
const REPLICA_FILE = /(?:^|\/)(?:(?:000|ltx\/)\d\/[^/]+|generations\/[0-9a-f]{16}\/.+)$/s;
const MOST_OBJECTS_SEARCHED = 3000;
/** How long a second choice stands before Litestream's own root is asked again. */
const RECHECK_AFTER = 60_000;

/** The first root is listed at once, so a replica that is there costs no request more. */
export function locatingStore(roots: Roots, spellings: Spellings): Store {
  const locator = new Locator(roots, spellings);
  return {
    url: roots.url,
    list: (prefix, options = {}) => locator.list(prefix, options),
    read: (object, options) => roots.at(locator.rootOf(object.key)).read(object, options),
    probe:
      roots.at(locator.rootOf('')).probe &&
      (async (key, options) => (await roots.at(locator.rootOf(key)).probe?.(key, options)) ?? 'unknown'),
    folders: (prefix, options = {}) => locator.folders(prefix, options),
    adviceIfEmpty: (prefix, options = {}) => locator.advice(prefix, options),
    close: roots.close,
  };
}

class Locator {
  readonly #roots: Roots;
  readonly #spellings: Spellings;
  /** By a database's folder, which is empty for the store's own replica. */
  readonly #found = new Map<string, { root: string; recheckAt: number }>();
  readonly #searches = new Map<string, Search>();
  /** The root that last held folders or other files. */
  #directory: string;

  constructor(roots: Roots, spellings: Spellings) {
    this.#roots = roots;
    this.#spellings = spellings;
    this.#directory = spellings.directory[0] ?? '';
  }

  rootOf(key: string): string {
    const [, database, rest = ''] = REPLICA_KEY.exec(key) ?? [];
    if (database === undefined) return this.#directory;
    return this.#oldRoot(rest) ?? this.#found.get(database)?.root ?? this.#directory;
  }

  async *list(prefix: string, options: ListOptions): Pages {
    const [, database, rest = ''] = REPLICA_KEY.exec(prefix) ?? [];
    // Nothing after a key does not mean nothing at all.
    const roots = options.startAfter === undefined ? this.#spellings.directory : [this.#directory];
    if (database === undefined) return yield* this.#firstToHold(roots, (root) => root.list(prefix, options));
    const candidates = this.#candidates(database);
    const found = this.#found.get(database);
    const isDue = found && options.startAfter === undefined && Date.now() > found.recheckAt;
    const hasChoice = candidates.length > 1 || this.#spellings.tidied !== undefined;
    const known = this.#oldRoot(rest) ?? (hasChoice ? (isDue ? undefined : found?.root) : candidates[0]);
    if (known !== undefined) return yield* this.#roots.at(known).list(prefix, options);

    const search = this.#searches.get(database) ?? { answers: new Map(), listings: 0 };
    this.#searches.set(database, search);
    search.listings++;
    try {
      yield* this.#listAndLocate(database, prefix, search, options);
    } finally {
      if (--search.listings === 0) this.#searches.delete(database);
    }
  }

  async folders(prefix: string, options: ListOptions): Promise<readonly string[]> {
    const ask = async function* (root: Root) {
      yield await root.folders(prefix, options);
    };
    for await (const names of this.#firstToHold(this.#spellings.directory, ask))
      if (names.length > 0) return names;
    return [];
  }

  async advice(prefix: string, options: ListOptions): Promise<string | undefined> {
    const near = this.#spellings.near ?? [];
    const files = await Promise.all(near.map((root) => this.#firstFile(root, prefix, options)));
    const index = files.findIndex(Boolean);
    const root = near[index];
    if (root === undefined) return undefined;
    const isOneDatabase = REPLICA_KEY.exec(files[index] ?? '')?.[1] === '';
    // Only S3 puts a slash after an empty path.
    const path =
      root === '/' && !(isOneDatabase && this.#spellings.tidied !== undefined) ? '/' : root.slice(0, -1);
    return `there is one under ${JSON.stringify(root + prefix)}, which is spelled differently; to read it, add ${pathQuery(path)} to the URL's query`;
  }

  #candidates(database: string): readonly string[] {
    return database ? this.#spellings.directory : this.#spellings.replica;
  }

  #oldRoot(rest: string): string | undefined {
    return rest.startsWith(OLD) ? this.#spellings.tidied : undefined;
  }

  /** The answer of the first of `roots` that has one, which is then taken for the directory's. */
  async *#firstToHold<T>(roots: readonly string[], ask: (root: Root) => AsyncIterable<readonly T[]>) {
    let refusal: unknown;
    let isFound = false;
    for (const root of roots) {
      try {
        for await (const page of ask(this.#roots.at(root))) {
          if (page.length > 0) [isFound, this.#directory] = [true, root];
          yield page;
        }
      } catch (error) {
        if (isFound) throw error;
        refusal ??= requireRefusal(error);
      }
      if (isFound) return;
    }
    if (refusal) throw refusal;
  }

  async *#listAndLocate(database: string, prefix: string, search: Search, options: ListOptions): Pages {
    const [first = '', ...others] = this.#candidates(database);
    let [isFound, refusal]: [boolean, unknown] = [false, undefined];
    let answer: (holdsFiles: boolean | Promise<boolean>) => void = ignore;
    if (options.startAfter === undefined)
      remember(search, first + prefix, new Promise((resolve) => (answer = resolve)));
    try {
      for await (const page of this.#roots.at(first).list(prefix, options)) {
        if (!isFound && page.some(({ key }) => REPLICA_FILE.test(key))) {
          isFound = true;
          this.#found.set(database, { root: first, recheckAt: Number.POSITIVE_INFINITY });
          answer(true);
        }
        yield page;
      }
      answer(false);
    } catch (error) {
      // A policy may grant only the tidy spelling, and some servers refuse an untidy one.
      if (isFound || others.length === 0) throw error;
      refusal = requireRefusal(error);
      answer(false);
    } finally {
      // This listing ended without an answer, so those that wait for one must try again.
      const unknown = Promise.reject(new Error('a listing of another folder failed'));
      unknown.catch(ignore);
      answer(unknown);
    }
    if (isFound) return;

    const { root, hasOldFiles } = await this.#locate(database, search, options);
    if (root === undefined) this.#found.delete(database);
    else {
      const recheckAt = root === first ? Number.POSITIVE_INFINITY : Date.now() + RECHECK_AFTER;
      this.#found.set(database, { root, recheckAt });
      if (root !== first) return yield* this.#roots.at(root).list(prefix, options);
    }
    if (refusal && !hasOldFiles) throw refusal;
  }

  async #locate(
    database: string,
    search: Search,
    options: ListOptions,
  ): Promise<{ root?: string; hasOldFiles?: boolean }> {
    const { tidied, near = [] } = this.#spellings;
    const holds = async (root: string, folders: readonly string[]) => {
      const answers = folders.map((folder) => {
        const ask = () => this.#firstFile(root, database + folder, options).then(Boolean);
        return (
          search.answers.get(root + database + folder) ?? remember(search, root + database + folder, ask())
        );
      });
      for (const answer of answers) if (await answer) return true;
      return false;
    };
    const holding = async (roots: readonly string[], folders: readonly string[]) => {
      const answers = await Promise.all(roots.map((root) => holds(root, folders)));
      return roots.filter((_, index) => answers[index]);
    };

    const candidates = this.#candidates(database);
    const [first = ''] = candidates;
    if (await holds(first, CURRENT)) return { root: first };
    if (tidied === undefined) return { root: (await holding(candidates, [...CURRENT, OLD]))[0] };
    const [[root], hasOldFiles] = await Promise.all([holding(candidates, CURRENT), holds(tidied, [OLD])]);
    if (root !== undefined || !hasOldFiles) return { root };

    // 0.3 wrote here whatever the spelling. If 0.5 has taken over, it is at the spelling that was configured.
    const upgraded = await holding(near, ['000']);
    if (upgraded.length < 2) return { root: upgraded[0], hasOldFiles };
    const choices = upgraded.map((one) => pathQuery(one.slice(0, -1))).join(' or ');
    throw misconfigured(
      `${this.#roots.url} holds only Litestream 0.3's files, and 0.5 has written to several spellings of that path; add ${choices} to the URL's query`,
    );
  }

  /** The key of one of Litestream's files under `prefix`. A root that is refused holds none. */
  async #firstFile(root: string, prefix: string, { signal, onProgress }: ListOptions) {
    let seen = 0;
    try {
      for await (const page of this.#roots.at(root).list(prefix, { signal, onProgress })) {
        onProgress?.();
        const file = page.find(({ key }) => REPLICA_FILE.test(key));
        seen += Math.max(1, page.length);
        if (file || seen >= MOST_OBJECTS_SEARCHED) return file?.key;
      }
    } catch (error) {
      requireRefusal(error);
    }
    return undefined;
  }
}

function remember(search: Search, prefix: string, answer: Promise<boolean>): Promise<boolean> {
  search.answers.set(prefix, answer);
  answer.catch(() => search.answers.get(prefix) === answer && search.answers.delete(prefix));
  return answer;
}

/** Any other failure may pass, and must not be taken for an empty root. */
function requireRefusal(error: unknown): unknown {
  if (hasCode(error, 'STORE_DENIED', 'STORE_MISCONFIGURED')) return error;
  throw error;
}

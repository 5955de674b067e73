// Where Litestream keeps a replica's files, given how its path is spelled.
import { cleanPath, keyRoot, type StoreUrl } from '../store-url.js';

/** A root is what comes before every key. Each list starts with the one that Litestream itself uses. */
export interface Spellings {
  /** Where one database's files may be. */
  readonly replica: readonly string[];
  /** Where a directory replica's databases may be. */
  readonly directory: readonly string[];
  /** Roots that this URL does not name, but that are easily mistaken for it. */
  readonly near?: readonly string[];
  /** Set where Litestream 0.3 tidied a path that 0.5 uses as written: the root that 0.3 wrote to. */
  readonly tidied?: string;
}

/**
 * For S3 and OSS, Litestream 0.5 puts the path, a slash and the level together without tidying them. It
 * tidies a URL's path first, in a way that makes `.` of an empty one.
 */
export function s3Spellings(url: StoreUrl): Spellings {
  const given = url.query.get('path');
  const tidy = keyRoot(given === null ? url.path : cleanPath(given));
  const ofUrl = tidy || (url.writtenPath === '' && !/^arn:/i.test(url.host) ? './' : '/');
  const typed = url.writtenPath.slice(1);
  const replica = given === null ? [ofUrl, tidy, `${typed}/`] : [`${given}/`, tidy];
  return {
    replica: unique(tidy ? replica : [...replica, '/']),
    directory: unique([given === null ? tidy : joinedRoot(given), tidy, joinedRoot(given ?? typed)]),
    near: tidy ? [`/${tidy}`, `${tidy}/`, `/${tidy}/`, `./${tidy}`] : ['./', '/', '//'],
    tidied: tidy,
  };
}

/** For GCS and Azure, both versions tidy the path but keep a leading slash. */
export function bucketSpellings(url: StoreUrl): Spellings {
  const given = url.query.get('path');
  const tidy = keyRoot(given === null ? url.path : cleanPath(given));
  const written = joinedRoot(given ?? url.writtenPath.slice(1));
  const roots = unique(given === null ? [tidy, written] : [written, tidy]);
  return { replica: roots, directory: roots, near: [`/${tidy}`] };
}

/** For stores whose layout is the same for one database and for many. */
export function plainSpellings(...roots: string[]): Spellings {
  return { replica: unique(roots), directory: unique(roots) };
}

/** The query parameter that gives a path exactly as Litestream's configuration does. */
export function pathQuery(path: string): string {
  return `path=${encodeURIComponent(path).replaceAll('%2F', '/')}`;
}

/** Go's `path.Clean`, which keeps a leading slash and a `..` that it cannot resolve. Nothing stays nothing. */
export function goCleanPath(path: string): string {
  if (path.startsWith('/')) return `/${cleanPath(path)}`;
  const names: string[] = [];
  for (const name of path.split('/')) {
    if (name === '..' && names.length > 0 && names.at(-1) !== '..') names.pop();
    else if (name !== '' && name !== '.') names.push(name);
  }
  return names.join('/');
}

/**
 * The folder that Litestream writes to for `file://` followed by `rest`. It escapes the path and never
 * decodes it again, so a space becomes `%20` on the disk, and it takes a host for the first folder.
 */
export function folderOfFileUrl(rest: string, database = ''): string {
  const written = rest.replace(/[?#].*/s, '');
  const staysAsWritten = !database && /^[\w.~!$&'()*+,;=:@[\]%/-]*$/.test(written);
  const path = staysAsWritten ? written : goEscapePath(`${decodeOrKeep(written)}/${database}`);
  return `/${cleanPath(path)}`;
}

/** What `folderOfFileUrl` made `path` of, if it can have. */
export function unescapedByGo(path: string): string | undefined {
  const decoded = decodeOrKeep(path);
  return goEscapePath(decoded) === path ? decoded : undefined;
}

function goEscapePath(path: string): string {
  return encodeURI(path).replace(/[!'()*?#]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}

function decodeOrKeep(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function joinedRoot(path: string): string {
  const clean = goCleanPath(path);
  return clean === '/' ? clean : keyRoot(clean);
}

function unique(roots: string[]): string[] {
  return [...new Set(roots)];
}

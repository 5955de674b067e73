import { invalid } from '../base/errors.js';
import { staysInside } from '../store/keys/folder-tree.js';
import { unescapedByGo } from '../store/keys/spellings.js';
import type { Selection } from './api.js';
import { globTest } from './glob.js';

/** No object store takes a longer key. */
const LONGEST_NAME = 1024;

/** A database's name is its file's path inside the directory, and can lead nowhere else. */
export function checkName(name: string): void {
  if (typeof name === 'string' && name.length <= LONGEST_NAME && staysInside(name) && !/\p{Cs}/u.test(name))
    return;
  throw invalid(
    `${JSON.stringify(String(name).slice(0, 100))} is not a database's name: use its path inside the directory, such as "eu/acme.db"`,
  );
}

/**
 * The path that each of `names` has on the primary. Behind a `file://` URL Litestream escapes them, as in
 * `M%C3%BCller.db`, and behind a `path` it does not. One name that is not escaped shows which it was.
 */
export function primaryPaths(url: string, names: readonly string[]): Map<string, string> {
  const paths = url.startsWith('file:') ? names.map(unescapedByGo) : [];
  const isEscaped = !paths.includes(undefined);
  return new Map(names.map((name, at) => [name, (isEscaped && paths[at]) || name]));
}

/** Whether a database is among those chosen. It is given by each name that it goes by. */
export function selectionTest({ include = [], exclude = [] }: Selection): (...names: string[]) => boolean {
  const [isIncluded, isExcluded] = [anyOf('include', include), anyOf('exclude', exclude)];
  return (...names) => (include.length === 0 || names.some(isIncluded)) && !names.some(isExcluded);
}

/** As in .gitignore: a pattern without a slash fits at any depth, and one that fits a folder takes all inside it. */
function anyOf(option: string, patterns: readonly string[]): (name: string) => boolean {
  if (!Array.isArray(patterns) || patterns.some((pattern) => typeof pattern !== 'string' || pattern === ''))
    throw invalid(`${option} must be a list of patterns, such as "eu/*.db"`);
  const tests = patterns.flatMap((given: string) => {
    const pattern = given.normalize().replace(/\/$/, '');
    const rooted = pattern.includes('/') ? pattern.replace(/^\.?\//, '') : `**/${pattern}`;
    const forms = rooted.startsWith('**/') ? [rooted, rooted.slice(3)] : [rooted];
    return forms.flatMap((form) => [globTest(form), globTest(`${form}/**`)]);
  });
  return (name) => tests.some((fits) => fits(name.normalize()));
}

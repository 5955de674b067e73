import { invalid } from '../base/errors.js';
import { staysInside } from '../store/keys/folder-tree.js';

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

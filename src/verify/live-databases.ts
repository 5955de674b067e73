import { execFile } from 'node:child_process';
import { readdir } from 'node:fs/promises';
import { join, sep } from 'node:path';
import { promisify } from 'node:util';
import { LitetapError, messageOf } from '../base/errors.js';

/** Reads paths as JSON, and prints which of them start as a SQLite database does. */
const SNIFF = `
const fs = require('node:fs');
const isDatabase = (path) => {
  if (!fs.statSync(path, { throwIfNoEntry: false })?.isFile()) return false;
  const [file, start] = [fs.openSync(path, 'r'), Buffer.alloc(16)];
  fs.readSync(file, start, 0, 16, 0);
  fs.closeSync(file);
  return start.toString() === 'SQLite format 3\\0';
};
try {
  console.log(JSON.stringify(JSON.parse(fs.readFileSync(0)).map(isDatabase)));
} catch (error) {
  console.log(JSON.stringify(error.message));
}`;

/**
 * The names of the SQLite databases in `folder`, at any depth. Another process looks into them, because closing a file
 * drops all of a process's locks on it, and this one may be the application.
 */
export async function liveDatabases(folder: string): Promise<string[]> {
  try {
    const paths = (await readdir(folder, { recursive: true })).filter(
      (path) => !/\.[^\\/]*-litestream[\\/]/.test(path),
    );
    const sniffing = promisify(execFile)(process.execPath, ['-e', SNIFF], { maxBuffer: 2 ** 30 });
    sniffing.child.stdin?.end(JSON.stringify(paths.map((path) => join(folder, path))));
    const found: boolean[] | string = JSON.parse((await sniffing).stdout);
    if (typeof found === 'string') throw new Error(found);
    return paths.filter((_, index) => found[index]).map((path) => path.replaceAll(sep, '/'));
  } catch (cause) {
    const message = `cannot look for the live databases in ${folder}: ${messageOf(cause)}`;
    throw new LitetapError('INVALID_ARGUMENT', message, { cause });
  }
}

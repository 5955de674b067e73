import { statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { InvalidArgumentError } from 'commander';
import { expandHome } from '../store/local-files.js';

/** The value of `--setup`: a file, or a package that is installed in the working folder. */
export function findSetupModule(name: string): URL {
  const url = name.startsWith('file:') ? new URL(name) : pathToFileURL(expandHome(name));
  if (statSync(url, { throwIfNoEntry: false })?.isFile()) return url;
  try {
    return pathToFileURL(createRequire(resolve('package.json')).resolve(name));
  } catch {
    throw new InvalidArgumentError('There is no such file or package.');
  }
}

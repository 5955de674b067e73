import { LitetapError } from '../base/errors.js';
import { fieldOf } from './failures.js';

/**
 * Only in the build for bundlers: a store's client from the node_modules beside an application's bundle.
 * `failure` is why the bundle's own copy, if it has one, did not load.
 */
export async function importBeside(name: string, failure: unknown): Promise<unknown> {
  try {
    return await import(/* webpackIgnore: true */ /* @vite-ignore */ name);
  } catch (cause) {
    if (fieldOf(cause, 'code') !== 'ERR_MODULE_NOT_FOUND') throw cause;
    const wasBundled = failure !== undefined && !/MODULE_NOT_FOUND/.test(String(fieldOf(failure, 'code')));
    const problem = wasBundled ? 'does not load from inside this bundle' : 'is not in this bundle';
    const message = `${name} ${problem}; install it beside the bundle: npm install ${name}`;
    throw new LitetapError('MISSING_DEPENDENCY', message, { cause: failure ?? cause });
  }
}

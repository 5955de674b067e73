import { resolve } from 'node:path';

/** Leaves errors.js out of a bundle one folder below dist/, so that every entry point throws the same class. */
export const sharedErrors = {
  name: 'shared-errors',
  setup(bundler) {
    bundler.onResolve({ filter: /\/errors\.js$/ }, ({ resolveDir, path }) =>
      resolve(resolveDir, path) === resolve('src/base/errors.js')
        ? { path: '../base/errors.js', external: true }
        : undefined,
    );
  },
};

// What every bundling step shares.
import { readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { build } from 'esbuild';

/** The paths of all files that have gone into a bundle, for the notices. */
export const bundledFiles = new Set();

/** esbuild's `build`, with source maps. */
export async function bundle(options) {
  const result = await build({
    bundle: true,
    sourcemap: true,
    metafile: true,
    logLevel: 'warning',
    ...options,
  });
  for (const [path, { inputs }] of Object.entries(result.metafile.outputs)) {
    for (const [input, { bytesInOutput }] of Object.entries(inputs))
      if (bytesInOutput > 0) bundledFiles.add(input);
    if (path.endsWith('.map') && options.write !== false) keepOwnSources(path);
  }
  return result;
}

/** Other packages' sources would be most of the package's size. They are left empty, since tools warn of absent ones. */
function keepOwnSources(path) {
  const map = JSON.parse(readFileSync(path, 'utf8'));
  const isOwn = (source) => /^(\.\.\/)+src\//.test(source);
  map.sourcesContent = map.sources.map((source, index) => (isOwn(source) ? map.sourcesContent[index] : ''));
  map.sources = map.sources.map((source) => source.replace(/^.*?node_modules\//, 'node_modules/'));
  writeFileSync(path, JSON.stringify(map));
}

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

/** Leaves packages out of a bundle, but for small ones that take Node longer to find than to run. */
export const externalExcept = (names) => ({
  name: 'external-except',
  setup(bundler) {
    bundler.onResolve({ filter: /^[@a-z]/ }, ({ path, kind }) =>
      kind === 'entry-point' || names.some((name) => `${path}/`.startsWith(`${name}/`))
        ? undefined
        : { path, external: true },
    );
  },
});

// The library and the command line in a few files. Node takes as long to load them one module at a time as the
// store takes for three round trips.
import { writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { bundle, externalExcept, sharedErrors } from '../bundle.mjs';

/** What opening a replica in S3 or in a folder needs. */
const CORE = ['src/index.ts', 'src/store/backends/s3/node-store.ts', 'src/store/backends/file-store.ts'];

/**
 * esbuild makes a chunk for each set of entry points that shares code, and a module that is imported on first use is
 * an entry point. So each of them imports all of the core, which then stays in one chunk.
 */
const coreInOneChunk = {
  name: 'core-in-one-chunk',
  setup(bundler) {
    bundler.onResolve({ filter: /^(\.|src\/)/ }, ({ kind, path, resolveDir }) =>
      kind === 'entry-point' || kind === 'dynamic-import'
        ? { path: resolve(resolveDir, path).replace(/\.js$/, '.ts'), suffix: '?with-core' }
        : undefined,
    );
    bundler.onLoad({ filter: /\.ts$/ }, ({ path, suffix }) => {
      if (!suffix) return undefined;
      const imports = CORE.map((core) => `import ${JSON.stringify(resolve(core))};`).join('');
      return { contents: `${imports} export * from ${JSON.stringify(path)};` };
    });
  },
};

await bundle({
  entryPoints: { index: 'src/index.ts', cli: 'src/cli/main.ts' },
  // As deep as the modules that find files by `import.meta.url`.
  outdir: 'dist/node',
  splitting: true,
  platform: 'node',
  format: 'esm',
  target: 'node20',
  plugins: [sharedErrors, coreInOneChunk, externalExcept(['lru-cache', 'get-east-asian-width'])],
});
writeFileSync('dist/index.js', "export * from './node/index.js';\n");
writeFileSync('dist/cli/main.js', "#!/usr/bin/env node\nimport '../node/cli.js';\n");

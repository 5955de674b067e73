// The library and the command line in a few files. Node takes as long to load them one module at a time as the
// store takes for three round trips.
import { writeFileSync } from 'node:fs';
import { build } from 'esbuild';
import { sharedErrors } from '../shared-errors.mjs';

await build({
  entryPoints: { index: 'src/index.ts', cli: 'src/cli/main.ts' },
  // As deep as the modules that find files by `import.meta.url`.
  outdir: 'dist/node',
  bundle: true,
  splitting: true,
  packages: 'external',
  platform: 'node',
  format: 'esm',
  target: 'node20',
  plugins: [sharedErrors],
  logLevel: 'warning',
});
writeFileSync('dist/index.js', "export * from './node/index.js';\n");
writeFileSync('dist/cli/main.js', "#!/usr/bin/env node\nimport '../node/cli.js';\n");

// The library and the command line in a few files. Node takes as long to load them one module at a time as the
// store takes for three round trips.
import { writeFileSync } from 'node:fs';
import { bundle, sharedErrors } from '../bundle.mjs';

await bundle({
  entryPoints: { index: 'src/index.ts', cli: 'src/cli/main.ts' },
  // As deep as the modules that find files by `import.meta.url`.
  outdir: 'dist/node',
  splitting: true,
  packages: 'external',
  platform: 'node',
  format: 'esm',
  target: 'node20',
  plugins: [sharedErrors],
});
writeFileSync('dist/index.js', "export * from './node/index.js';\n");
writeFileSync('dist/cli/main.js', "#!/usr/bin/env node\nimport '../node/cli.js';\n");

// A worker starts while the first query waits, and one CommonJS file loads much sooner than thirty modules.
import { PROGRAMS } from '../../dist/platform/node/programs.js';
import { bundle, externalExcept } from '../bundle.mjs';

await bundle({
  entryPoints: Object.values(PROGRAMS).map((path) => ({ in: `src/${path}.ts`, out: path })),
  outdir: 'dist',
  outExtension: { '.js': '.cjs' },
  platform: 'node',
  format: 'cjs',
  target: 'node20',
  define: { 'import.meta.url': 'moduleUrl' },
  banner: { js: "'use strict'; const moduleUrl = require('node:url').pathToFileURL(__filename).href;" },
  // package.json names one version of wa-sqlite, since this copy of its glue must match the installed WebAssembly.
  plugins: [externalExcept(['hyparquet', 'hyparquet-writer', 'hysnappy', 'lru-cache', 'wa-sqlite'])],
});

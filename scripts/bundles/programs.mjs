// A worker starts while the first query waits, and one file loads much sooner than thirty.
import { PROGRAMS } from '../../dist/platform/node/programs.js';
import { bundle } from '../bundle.mjs';

await bundle({
  entryPoints: Object.values(PROGRAMS).map((path) => ({ in: `src/${path}.ts`, out: path })),
  outdir: 'dist',
  packages: 'external',
  platform: 'node',
  format: 'esm',
  target: 'node20',
  // It can abort the process: see the end of the query worker's entry point.
  supported: { 'top-level-await': false },
});

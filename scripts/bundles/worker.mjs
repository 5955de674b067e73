// A worker starts while the first query waits, and one file loads much sooner than thirty.
import { build } from 'esbuild';

await build({
  entryPoints: ['src/platform/node/worker/main.ts'],
  outfile: 'dist/platform/node/worker/main.js',
  bundle: true,
  packages: 'external',
  platform: 'node',
  format: 'esm',
  target: 'node20',
  // It can abort the process: see the end of the entry point.
  supported: { 'top-level-await': false },
  logLevel: 'warning',
});

// litetap/browser, and the two files that it finds by URL beside it.
// The worker imports nothing, so a bundler may just copy it.
import { copyFileSync, rmSync } from 'node:fs';
import { bundle, sharedErrors } from '../bundle.mjs';
import { addNotices } from '../notices.mjs';

const { metafile } = await bundle({
  entryPoints: ['src/platform/browser/worker/main.ts'],
  outfile: 'dist/browser/litetap-worker.js',
  minify: true,
  format: 'iife',
  target: 'es2022',
  // Otherwise a bundler would look for the .wasm file that wa-sqlite names, which we hand it ourselves.
  define: { 'import.meta.url': 'self.location.href' },
});
addNotices(metafile);
copyFileSync('node_modules/wa-sqlite/dist/wa-sqlite-async.wasm', 'dist/browser/litetap-sqlite.wasm');
rmSync('dist/platform/browser/worker', { recursive: true });

await bundle({
  entryPoints: ['src/platform/browser/index.ts'],
  outdir: 'dist/browser',
  splitting: true,
  packages: 'external',
  format: 'esm',
  target: 'es2022',
  plugins: [sharedErrors],
});

// litetap/browser, and the two files that it finds by URL beside it.
// The worker imports nothing, so a bundler may just copy it.
import { copyFileSync, readFileSync, rmSync } from 'node:fs';
import { build } from 'esbuild';
import { sharedErrors } from '../shared-errors.mjs';

const notices = [
  `wa-sqlite: ${readFileSync('node_modules/wa-sqlite/LICENSE', 'utf8')}`,
  'lru-cache: Blue Oak Model License 1.0.0, https://blueoakcouncil.org/license/1.0.0',
];

await build({
  entryPoints: ['src/platform/browser/worker/main.ts'],
  outfile: 'dist/browser/litetap-worker.js',
  bundle: true,
  minify: true,
  format: 'iife',
  target: 'es2022',
  // Otherwise a bundler would look for the .wasm file that wa-sqlite names, which we hand it ourselves.
  define: { 'import.meta.url': 'self.location.href' },
  banner: { js: `/*! This file holds\n\n${notices.join('\n')}\n*/` },
  logLevel: 'warning',
});
copyFileSync('node_modules/wa-sqlite/dist/wa-sqlite-async.wasm', 'dist/browser/litetap-sqlite.wasm');
rmSync('dist/platform/browser/worker', { recursive: true });

await build({
  entryPoints: ['src/platform/browser/index.ts'],
  outdir: 'dist/browser',
  bundle: true,
  splitting: true,
  packages: 'external',
  format: 'esm',
  target: 'es2022',
  plugins: [sharedErrors],
  logLevel: 'warning',
});

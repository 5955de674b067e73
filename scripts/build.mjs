// Compiles src/ into dist/, then runs each bundling step in scripts/bundles/.
import { execFileSync } from 'node:child_process';
import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { bundledFiles } from './bundle.mjs';
import { notices } from './notices.mjs';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
rmSync('dist', { recursive: true, force: true });

const manifest = createRequire(import.meta.url).resolve('typescript/package.json');
const tsc = join(dirname(manifest), JSON.parse(readFileSync(manifest, 'utf8')).bin.tsc);
execFileSync(process.execPath, [tsc], { stdio: 'inherit' });

for (const step of readdirSync('scripts/bundles')) await import(`./bundles/${step}`);
await import('./commonjs.mjs');
writeFileSync('dist/THIRD-PARTY-NOTICES.txt', `${notices(bundledFiles)}\n`);
chmodSync('dist/cli/main.js', 0o755);
// Tests compare this file's time with the sources' to tell a stale or unfinished build.
writeFileSync('dist/.built', '');

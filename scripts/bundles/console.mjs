// The web console: one page, one script and one stylesheet, in place of the modules that tsc compiled.
import { appendFileSync, copyFileSync, readFileSync, rmSync } from 'node:fs';
import { build } from 'esbuild';

const SOURCE = 'src/console';
const TARGET = 'dist/console';

/** The licences of the bundled packages, each text once under the packages that share it. */
function notices(inputs) {
  const folders = new Set(inputs.flatMap((path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []));
  const packagesByText = new Map();
  for (const folder of [...folders].sort()) {
    const { name, version } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
    const text = readFileSync(`${folder}/LICENSE`, 'utf8').trim();
    packagesByText.set(text, [...(packagesByText.get(text) ?? []), `${name} ${version}`]);
  }
  const sections = [...packagesByText].map(([text, names]) => `${names.join(', ')}\n\n${text}`);
  return `/*! Bundled libraries\n\n${sections.join('\n\n---\n\n').replaceAll('*/', '* /')}\n*/\n`;
}

rmSync(TARGET, { recursive: true, force: true });
const { metafile } = await build({
  entryPoints: [`${SOURCE}/main.ts`, `${SOURCE}/styles/main.css`].map((path) => ({
    in: path,
    out: 'console',
  })),
  outdir: TARGET,
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2022',
  metafile: true,
  logLevel: 'warning',
});
for (const [path, { inputs }] of Object.entries(metafile.outputs))
  appendFileSync(path, notices(Object.keys(inputs)));
copyFileSync(`${SOURCE}/index.html`, `${TARGET}/index.html`);

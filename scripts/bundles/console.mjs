// The web console: one page, one script and one stylesheet, in place of the modules that tsc compiled.
import { copyFileSync, rmSync } from 'node:fs';
import { bundle } from '../bundle.mjs';
import { addNotices } from '../notices.mjs';

const SOURCE = 'src/console';
const TARGET = 'dist/console';

rmSync(TARGET, { recursive: true, force: true });
const { metafile } = await bundle({
  entryPoints: [`${SOURCE}/main.tsx`, `${SOURCE}/styles/main.css`].map((path) => ({
    in: path,
    out: 'console',
  })),
  outdir: TARGET,
  minify: true,
  format: 'esm',
  target: 'es2022',
});
addNotices(metafile);
copyFileSync(`${SOURCE}/index.html`, `${TARGET}/index.html`);

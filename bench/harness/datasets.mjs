import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { getLoadablePath } from 'sqlite-vec';
import { LITESTREAM, OUTPUT, PYTHON, ROOT } from './paths.mjs';

/** Raise this when a recipe in bench/datasets/ changes, so that cached copies are not used. */
export const VERSION = 1;

/**
 * Builds a dataset, unless it is cached: one of the recipes in datasets/build.py.
 *
 * Gives `folder` (the replica, in the file layout), `database` (the source, for native SQLite), `bytes`,
 * `pages`, `pageSize`, `replicaBytes`, `txid` (the last, a number) and `times` (for each TXID, a moment at
 * which it was the newest). `module` is the extension that native SQLite needs for it, if any.
 * None of it may be changed.
 */
export async function dataset(name) {
  const home = join(OUTPUT, `datasets-${VERSION}`, name);
  const module = name === 'vectors' ? getLoadablePath() : undefined;
  if (!existsSync(home)) {
    mkdirSync(join(home, '..'), { recursive: true });
    console.error(`  building the dataset ${name}, once`);
    const build = [PYTHON, '-B', join(ROOT, 'bench/datasets/build.py'), name, home, LITESTREAM];
    const [code] = await once(
      spawn('flock', [`${home}.lock`, 'nice', ...build], {
        stdio: 'inherit',
        env: { ...process.env, MODULE: module },
      }),
      'exit',
    );
    if (code !== 0) throw new Error(`Could not build the dataset ${name}`);
  }
  const facts = JSON.parse(readFileSync(join(home, 'facts.json'), 'utf8'));
  return { name, module, folder: join(home, 'replica'), database: join(home, 'source.db'), ...facts };
}

// Workers, the command line and the console run from dist/, so every test run first brings it up to date.
import { execFileSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

const changed = (path) => statSync(path, { throwIfNoEntry: false })?.ctimeMs ?? 0;

function lastChange(folder) {
  const paths = readdirSync(folder, { recursive: true }).map((name) => join(folder, name));
  return Math.max(...[folder, ...paths].map(changed));
}

function buildIfStale(root) {
  const edited = Math.max(
    ...['src', 'scripts'].map((folder) => lastChange(join(root, folder))),
    changed(join(root, 'package.json')),
  );
  if (edited < changed(join(root, 'dist/.built'))) return;
  execFileSync(process.execPath, [join(root, 'scripts/build.mjs')], { stdio: 'inherit' });
}

export function setup(project) {
  buildIfStale(project.config.root);
  project.onTestsRerun(() => buildIfStale(project.config.root));
}

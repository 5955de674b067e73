// Packs and installs a copy of the checkout, since packing builds, and other tests are using dist/.

import { execFile } from 'node:child_process';
import { cp, mkdir, realpath, rm, symlink, writeFile } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { Finished } from '../../cli/support.js';

export const ROOT = fileURLToPath(new URL('../../..', import.meta.url));
const NOT_IN_A_CLONE = new Set(['.git', '.tools', 'dist', 'node_modules']);

/** Without what `npm run` and vitest add, which would lead back to the checkout. */
function usersEnvironment(): NodeJS.ProcessEnv {
  const added =
    /^(NODE_(PATH|ENV)$|LITE(STREAM|TAP)_|GIT_(DIR|WORK_TREE|INDEX_FILE)$|npm_(package|lifecycle|config_local_prefix))/;
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !added.test(name)));
  const npm = {
    npm_config_engine_strict: 'true',
    npm_config_prefer_offline: 'true',
    npm_config_audit: 'false',
  };
  return {
    ...env,
    ...npm,
    NEXT_TELEMETRY_DISABLED: '1',
    PATH: env.PATH?.replace(/[^:]*node_modules\/\.bin:/g, ''),
  };
}

export function runIn(cwd: string, command: string, ...args: string[]): Promise<Finished> {
  return new Promise((resolve) => {
    const child = execFile(command, args, { cwd, env: usersEnvironment() }, (_error, stdout, stderr) =>
      resolve({ code: child.exitCode, stdout, stderr }),
    );
  });
}

export async function mustRun(cwd: string, command: string, ...args: string[]): Promise<string> {
  const { code, stdout, stderr } = await runIn(cwd, command, ...args);
  if (code !== 0) throw new Error(`${command} ${args.join(' ')} ended with ${code}:\n${stdout}${stderr}`);
  return stdout;
}

function copyCheckout(folder: string): Promise<void> {
  return cp(ROOT, folder, { recursive: true, filter: (path) => !NOT_IN_A_CLONE.has(relative(ROOT, path)) });
}

/** Gives the path of the tarball. */
export async function pack(folder: string): Promise<string> {
  await copyCheckout(folder);
  await symlink(await realpath(join(ROOT, 'node_modules')), join(folder, 'node_modules'));
  const output = await mustRun(folder, 'npm', 'pack', '--silent', '--pack-destination', '..');
  await rm(join(folder, 'node_modules'));
  return join(folder, '..', output.trim());
}

/** Gives the repository's URL. */
export async function commit(folder: string): Promise<string> {
  await copyCheckout(folder);
  const settings = ['user.name=Test', 'user.email=test@example.com', 'commit.gpgsign=false'];
  await mustRun(folder, 'git', 'init');
  await mustRun(folder, 'git', 'add', '.');
  await mustRun(folder, 'git', ...settings.flatMap((setting) => ['-c', setting]), 'commit', '-qm', 'Copy');
  return `git+${pathToFileURL(folder).href}`;
}

/** A new project, in which `command` installs what it needs. A warning about Node's version fails it. */
export async function install(project: string, command: string): Promise<void> {
  await mkdir(project);
  await writeFile(join(project, 'package.json'), '{ "type": "module", "private": true }');
  await mustRun(project, 'sh', '-c', command);
}

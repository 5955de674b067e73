import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import type { TestContext } from 'vitest';

const MAIN = fileURLToPath(new URL('../../demo/main.mjs', import.meta.url));

/** The demo as its own process, stopped when the test ends. */
export function startDemo({ expect, onTestFinished }: TestContext, ...args: string[]) {
  const child = spawn(process.execPath, [MAIN, ...args]);
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text;
    });
  }
  const ended = once(child, 'close').then(([code]) => ({ code, ...output }));
  onTestFinished(async () => {
    child.kill();
    await ended;
  });
  /** Waits for a pattern in the output, and gives its first group. */
  const printed = async (pattern: RegExp) => {
    await expect.poll(() => output.stdout + output.stderr, { timeout: 150_000 }).toMatch(pattern);
    return pattern.exec(output.stdout)?.[1] ?? '';
  };
  return {
    child,
    ended,
    link: () => printed(/^(http:\S+)\n/m),
    replicaUrl: () => printed(/replica is at (file:\S+)\n/),
  };
}

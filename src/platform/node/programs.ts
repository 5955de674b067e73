// The package's files that are not imported: the programs that run beside the library, and SQLite's WebAssembly.
// A bundler would leave them behind, so the build for bundlers has programs-embedded.ts in this module's place.
import type { ChildProcess, SpawnOptions } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { Worker, type WorkerOptions } from 'node:worker_threads';
import { packageFile } from '../../base/package-file.js';

/** Each is bundled from this path in src/ to the same path in dist/, by scripts/bundles/programs.mjs. */
export const PROGRAMS = {
  query: 'worker',
  live: 'verify/database/live/process',
} as const;

export type Program = keyof typeof PROGRAMS;

interface ProcessOptions extends Pick<SpawnOptions, 'env'> {
  /** Open files, which the process gets as descriptors 4 and up. */
  readonly files?: readonly number[];
}

const fileOf = (program: Program) => packageFile(`dist/${PROGRAMS[program]}.cjs`);

/** The parent's flags, such as `--input-type` or a loader, are not passed on. */
export function startThread(program: Program, options: WorkerOptions): Worker {
  return new Worker(fileOf(program), { execArgv: [], ...options });
}

/** With a channel for `send()`, which carries typed arrays, and with stderr as a pipe. It takes no arguments. */
export function startProcess(
  program: Program,
  { files = [], ...options }: ProcessOptions = {},
): ChildProcess {
  // Only one command needs it, so `import 'litetap'` does not wait for it.
  const { spawn }: typeof import('node:child_process') = createRequire(import.meta.url)('node:child_process');
  return spawn(process.execPath, [fileURLToPath(fileOf(program))], {
    ...options,
    stdio: ['ignore', 'ignore', 'pipe', 'ipc', ...files],
    serialization: 'advanced',
  });
}

/** wa-sqlite's synchronous build, on any thread. */
export function readSqliteWasm(): Uint8Array<ArrayBuffer> {
  return readFileSync(createRequire(import.meta.url).resolve('wa-sqlite/dist/wa-sqlite.wasm'));
}

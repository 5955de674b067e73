// programs.ts for an application's bundle, which has no files beside it: each program runs from its text.

// scripts/bundles/self-contained.mjs supplies this module.
import { sources, wasm } from 'litetap:embedded';
import { type ChildProcess, spawn } from 'node:child_process';
import type { Writable } from 'node:stream';
import { Worker } from 'node:worker_threads';
import { ignore } from '../../base/async.js';
import type * as files from './programs.js';

/** A program takes the WebAssembly from this variable, so that the bundle holds it once. */
const textOf = (program: files.Program) => `const embeddedWasm = "${wasm}";\n${sources[program]}`;

export const startThread: typeof files.startThread = (program, options) =>
  // Not `new Worker()`, whose argument bundlers take for the name of a file.
  Reflect.construct(Worker, [textOf(program), { execArgv: [], ...options, eval: true }]);

export const startProcess: typeof files.startProcess = (
  program,
  { files = [], ...options } = {},
): ChildProcess => {
  const child = spawn(process.execPath, ['--input-type=commonjs', '-'], {
    ...options,
    stdio: ['pipe', 'ignore', 'pipe', 'ipc', ...files],
    serialization: 'advanced',
  });
  (child.stdin as Writable).on('error', ignore).end(textOf(program));
  return child;
};

export const readSqliteWasm: typeof files.readSqliteWasm = () => Buffer.from(wasm, 'base64');

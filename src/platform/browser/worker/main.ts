// The Web Worker: wa-sqlite's Asyncify build, which asks the page for the pages that it needs.
import createModule from 'wa-sqlite/dist/wa-sqlite-async.mjs';
import { messageOf } from '../../../base/errors.js';
import { StatementRunner } from '../../../engine/statement-runner.js';
import { compileSqlite, loadSqlite } from '../../../sql/load-sqlite.js';
import type { FromWorker, Start, ToWorker } from '../protocol.js';
import { AsyncEngine } from './async-engine.js';
import { MessageHostChannel } from './message-channel.js';

const WASM_MAGIC = '\0asm';

const report = (message: FromWorker) => postMessage(message);
const crash = (error: unknown) => report({ type: 'crash', message: messageOf(error) });
const host = new MessageHostChannel(report);
let runner: StatementRunner | undefined;

async function download(url: string): Promise<Uint8Array<ArrayBuffer>> {
  const response = await fetch(url).catch((error: unknown) => {
    throw new Error(`cannot fetch ${url}: ${messageOf(error)}`);
  });
  const bytes = new Uint8Array(await response.arrayBuffer());
  // Many servers answer for a missing file with the index page.
  if (String.fromCharCode(...bytes.subarray(0, 4)) === WASM_MAGIC) return bytes;
  throw new Error(`${url} is not WebAssembly (HTTP ${response.status}); check that it was deployed`);
}

async function start(settings: Start): Promise<void> {
  const module = await loadSqlite(
    compileSqlite(await download(settings.wasm)),
    { default: createModule },
    settings.workerMemory,
  );
  runner = new StatementRunner(new AsyncEngine(module, host, settings), { report, crash });
}

addEventListener('message', ({ data }: MessageEvent<ToWorker>) => {
  if (data.type === 'start') start(data).catch(crash);
  else if (data.type === 'cancel') host.cancel(data.id);
  else if (data.type === 'pages' || data.type === 'reply') host.receive(data);
  else runner?.receive(data);
});
addEventListener('messageerror', () => crash('a message from the page could not be read'));
// A trap while SQLite resumes would otherwise leave its statement waiting for ever.
addEventListener('unhandledrejection', ({ reason }) => crash(reason));

// A worker thread in Node: wa-sqlite's sync build, which blocks while it waits for a page.
import { parentPort, workerData } from 'node:worker_threads';
import { Engine } from '../../../engine/engine.js';
import type { JobKinds } from '../../../engine/jobs.js';
import type { Notice, Report, Request } from '../../../engine/protocol.js';
import { SharedMemory } from '../../../engine/shared-memory.js';
import { StatementRunner } from '../../../engine/statement-runner.js';
import { compileSqlite, loadSqlite, warmUp } from '../../../sql/load-sqlite.js';
import { EagerPort } from '../eager-port.js';
import { ImportGate } from '../import-gate.js';
import { readSqliteWasm } from '../programs.js';
import { createTempFile, createTempStorage } from '../temp-storage.js';
import { BlockingChannel } from './blocking-channel.js';
import { setUp } from './set-up.js';
import type { WorkerData } from './worker-data.js';

export function serve(kinds: JobKinds): void {
  // Not awaited: Node 20 aborts the whole process if a worker is ended just as a module with a top-level `await` starts.
  start(workerData, kinds).catch(crash);
}

async function start(data: WorkerData, kinds: JobKinds): Promise<void> {
  const { compiled, shared, port, channelMemory, replies, imports, tempBytes, spillBytes, workerMemory } =
    data;
  const code = compiled ?? compileSqlite(readSqliteWasm());
  const module = await loadSqlite(code, import('wa-sqlite/dist/wa-sqlite.mjs'), workerMemory);
  if (!compiled) parentPort?.postMessage(await code);
  warmUp(module);
  const channel: EagerPort<Report, Request | Notice> = new EagerPort(port, channelMemory, 1, (message) =>
    runner.receive(message),
  );
  const host = new BlockingChannel((call) => channel.post(call, false), replies, new SharedMemory(shared));
  const gate = new ImportGate(imports);
  const temp = {
    tempBytes,
    createTemp: createTempStorage,
    spill: { limit: spillBytes, create: createTempFile },
  };
  const runner = new StatementRunner(new Engine(module, host, temp), {
    report: (report) => channel.post(report, report.type === 'outcome'),
    setUp: (connection, setup) => setUp(connection, setup, host, gate),
    async openJobs({ kind, opening }, context) {
      const { default: open } = await (kinds[kind] as JobKinds[string])();
      return open(opening, { ...context, import: (url) => gate.import(url) });
    },
    crash,
  });
}

function crash(error: unknown): void {
  process.nextTick(() => {
    throw error;
  });
}

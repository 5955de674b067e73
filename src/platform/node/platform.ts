import { availableParallelism } from 'node:os';
import { setImmediate } from 'node:timers/promises';
import { MessageChannel } from 'node:worker_threads';
import { messageOf } from '../../base/errors.js';
import type { Platform, WorkerPort, WorkerPortEvents } from '../../client/platform.js';
import type { Notice, Report, Request, WorkerSettings } from '../../engine/protocol.js';
import { CANCELLED, PAGES_READY, REPLY_READY, SharedMemory } from '../../engine/shared-memory.js';
import { createChannelMemory, EagerPort } from './eager-port.js';
import { ImportGate } from './import-gate.js';
import { startThread } from './programs.js';
import { createTempFile } from './temp-storage.js';
import type { WorkerData } from './worker/worker-data.js';

export const NODE: Platform = {
  workers: Math.max(2, Math.min(4, availableParallelism())),
  spill: { limit: 4 * 2 ** 30, create: createTempFile },
  startWorker,
  yieldToLoop: () => setImmediate(),
};

const busy = new Set<object>();
/** SQLite's code outlives the worker that compiled it, since optimising it again is half the work of an `open()`. */
let compiled: WebAssembly.Module | undefined;

function startWorker(settings: WorkerSettings, events: WorkerPortEvents): WorkerPort {
  const memory = new SharedMemory();
  const { port1, port2 } = new MessageChannel();
  const messages = new MessageChannel();
  const channelMemory = createChannelMemory();
  const gate = new ImportGate();
  const worker = startThread('query', {
    workerData: {
      ...settings,
      compiled,
      shared: memory.buffer,
      replies: port2,
      port: messages.port2,
      channelMemory,
      imports: gate.buffer,
    } satisfies WorkerData,
    transferList: [port2, messages.port2],
    resourceLimits: {
      stackSizeMb: 2,
      // The default takes more memory in each worker, and is no faster.
      maxYoungGenerationSizeMb: 6,
      maxOldGenerationSizeMb: Math.min(4096, Math.max(64, settings.workerMemory / 2 ** 20)),
    },
  });
  const channel = new EagerPort<Request | Notice, Report>(messages.port1, channelMemory, 0, events.report);
  messages.port1.unref();
  worker.once('message', (code: WebAssembly.Module) => {
    compiled ??= code;
  });
  worker.on('error', (error) => events.failed(`a worker failed: ${messageOf(error)}`, error));
  worker.on('exit', (code) => events.failed(`a worker exited with code ${code}`));
  return {
    memory,
    // Watching for one worker's answer would keep another waiting.
    post: (message) =>
      channel.post(message, busy.size <= 1 && (message.type === 'run' || message.type === 'next')),
    deliverPages: () => memory.wake(PAGES_READY),
    reply(reply) {
      port1.postMessage(reply);
      memory.wake(REPLY_READY);
    },
    cancel: (statement) => Atomics.store(memory.control, CANCELLED, statement),
    setBusy(isBusy) {
      busy[isBusy ? 'add' : 'delete'](worker);
      worker[isBusy ? 'ref' : 'unref']();
    },
    async terminate() {
      busy.delete(worker);
      port1.close();
      messages.port1.close();
      await gate.shut();
      return worker.terminate();
    },
  };
}
